package policy

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/policy/hostsfile"
	"github.com/sottodns/sotto/internal/question"
	"github.com/sottodns/sotto/internal/textfile"
	"github.com/sottodns/sotto/internal/zone"
)

const (
	hostsTTL    = 300
	maxFileSize = 64 << 20
	maxRecords  = 1000 // of one name
)

var (
	errAlias = errors.New("a name with a CNAME can have no other record")
	errMany  = fmt.Errorf("a name can have at most %d records outside a zone file", maxRecords)
)

// records is loose data, in no zone. It speaks for the names that it has, and for no others.
type records map[dnswire.Name][]dnswire.RRset

// add merges a set of one record.
func (r records) add(one dnswire.RRset) error {
	sets, count := r[one.Name], 0
	for _, set := range sets {
		count += len(set.Data)
	}
	if count >= maxRecords {
		return errMany
	}
	for i := range sets {
		set := &sets[i]
		if set.Type == one.Type && slices.ContainsFunc(set.Data, func(rdata []byte) bool { return bytes.Equal(rdata, one.Data[0]) }) {
			return nil
		}
		if set.Type == dns.TypeCNAME || one.Type == dns.TypeCNAME {
			return errAlias
		}
		if set.Type == one.Type {
			set.Data, set.TTL = append(set.Data, one.Data[0]), min(set.TTL, one.TTL) // RFC 2181 §5.2
			return nil
		}
	}
	r[one.Name] = append(sets, one)
	return nil
}

// find returns the sets of a name, or else those of the closest wildcard above it.
func (r records) find(name dnswire.Name) []dnswire.RRset {
	if sets := r[name]; sets != nil || len(r) == 0 {
		return sets
	}
	var scratch [256]byte
	for n := name.Parent(); n != ""; n = n.Parent() {
		if sets := r[dnswire.Name(append(append(scratch[:0], 1, '*'), n...))]; sets != nil {
			return sets
		}
	}
	return nil
}

// pick answers a question from the sets of one name. It returns nothing if the type is missing.
func pick(sets []dnswire.RRset, q dnswire.Question) (answer []dnswire.RRset) {
	for _, set := range sets {
		if set.Type == q.Type || set.Type == dns.TypeCNAME || q.Type == dns.TypeANY {
			set.Name = q.Name // it may be a wildcard's
			answer = append(answer, set)
		}
	}
	return answer
}

// addRecord reads a line of a zone file. Names are absolute, with or without their final dot.
func (l *local) addRecord(line string) error {
	sets, err := zone.Records(strings.TrimSpace(line), dnswire.Root)
	if err != nil {
		return err
	}
	if len(sets) == 0 {
		return errors.New("it holds no record")
	}
	sets, _ = l.covert.Strip(sets) // so that their owners don't come to exist either
	for _, one := range sets {
		if one.Type == dns.TypeDNAME {
			return errors.New("a DNAME belongs in a file under local.zones")
		}
		if err := l.addLoose(one); err != nil {
			return err
		}
	}
	return nil
}

func (l *local) addLoose(one dnswire.RRset) error {
	if err := l.records.add(one); err != nil {
		return err
	}
	l.addReverse(one)
	return nil
}

// addReverse makes a PTR record for each address that has none yet.
func (l *local) addReverse(set dnswire.RRset) {
	if set.Type != dns.TypeA && set.Type != dns.TypeAAAA || set.Name.IsWildcard() {
		return
	}
	for _, rdata := range set.Data {
		addr, ok := netip.AddrFromSlice(rdata)
		if !ok || addr.IsUnspecified() {
			continue
		}
		if name := question.ReverseName(addr); l.reverse[name] == nil {
			l.reverse[name] = []dnswire.RRset{{Name: name, Type: dns.TypePTR, TTL: set.TTL, Data: [][]byte{[]byte(set.Name)}}}
		}
	}
}

// addHosts reads a hosts file. Other programs write to it too, so a bad line is only reported.
func (l *local) addHosts(path string, log *zap.Logger) error {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return err
	}
	var skipped hostsfile.Skipped
	for number, line := range hostsfile.Lines(text) {
		if err := l.addHostsLine(line); err != nil {
			skipped.Add(number, line, err)
		}
	}
	if skipped.Count > 0 {
		log.Warn("hosts lines skipped", zap.String("file", path), zap.Int("skipped", skipped.Count), zap.Strings("first", skipped.First))
	}
	return nil
}

func (l *local) addHostsLine(line []byte) error {
	word, names := hostsfile.CutWord(line)
	if len(word) == 0 {
		return nil
	}
	addr, err := netip.ParseAddr(string(word))
	if err != nil || len(names) == 0 {
		return errors.New("not an address followed by names")
	}
	if addr.Zone() != "" {
		return nil // fe80::1%lo0 means nothing to a client
	}
	rrtype, rdata := dns.TypeAAAA, addr.Unmap().AsSlice()
	if addr.Unmap().Is4() {
		rrtype = dns.TypeA
	}
	for len(names) > 0 {
		word, names = hostsfile.CutWord(names)
		name, ok := hostsfile.AppendName(nil, word)
		if !ok {
			err = fmt.Errorf("%.64q is not a host name", word)
		} else if bad := l.addLoose(dnswire.RRset{Name: dnswire.Name(name), Type: rrtype, TTL: hostsTTL, Data: [][]byte{rdata}}); bad != nil {
			err = bad
		}
	}
	return err
}
