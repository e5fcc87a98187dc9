package trustanchors

import (
	"errors"
	"fmt"
	"regexp"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/algorithm"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/recordtext"
	"github.com/sottodns/sotto/internal/zone/zonetext"
)

const (
	maxFileSize = 4 << 20
	maxRecords  = 10_000 // in one file
	recordForm  = `write each anchor as a record that begins its line, such as "example. DS 4711 13 2 49FD46E6..."`
)

// A record is one anchor from a file.
type record struct {
	place string // "root.key:2"
	zone  dnswire.Name
	ds    ds
}

var (
	bindSyntax  = regexp.MustCompile(`(?m)^\s*(trust-anchors|managed-keys|trusted-keys)\s*\{`)
	hashComment = regexp.MustCompile(`(?m)^[ \t]*#.*$`)
	notAZone    = regexp.MustCompile(`^(\d+|IN|DS|DNSKEY)$`)
	// Unbound's auto-trust-anchor-file lists keys that are not trusted, and says so in a comment.
	untrustedState = regexp.MustCompile(`state=\d \[ *(START|ADDPEND|REVOKED|REMOVED) *\]`)
)

// parseFile reads DS and DNSKEY records from zone-file text, which dig's output is too.
func parseFile(name string, text []byte, log *zap.Logger) ([]record, error) {
	if m := bindSyntax.FindSubmatch(text); m != nil {
		return nil, fmt.Errorf("%s: this is BIND's %s syntax; %s", name, m[1], recordForm)
	}
	f := anchorFile{name: name, log: log}
	scanner := zone.Scanner{Name: name, Origin: dnswire.Root, Before: f.begin, Add: f.add}
	if err := scanner.Text(string(hashComment.ReplaceAll(text, nil))); err != nil {
		return nil, f.explain(err)
	}
	if len(f.records) == 0 {
		return nil, fmt.Errorf("%s: holds no DS or DNSKEY record to trust; %s", name, recordForm)
	}
	return f.records, nil
}

// An anchorFile gathers the anchors of a file that is being read.
type anchorFile struct {
	name    string
	log     *zap.Logger
	place   string // of the present entry
	comment string // on the present entry
	parsing bool   // the present entry has begun, and has not yet given a record
	count   int    // of records, anchors or not
	records []record
}

func (f *anchorFile) begin(e zonetext.Entry) error {
	f.place, f.comment = fmt.Sprintf("%s:%d", f.name, e.Line), e.Comment
	if !e.Indented && notAZone.MatchString(e.Fields[0]) {
		return errors.New("the zone's name is missing, as in the output of dig +short; " + recordForm)
	}
	f.parsing = true
	return nil
}

func (f *anchorFile) add(set dnswire.RRset) error {
	f.parsing = false
	f.count++
	if f.count > maxRecords {
		return fmt.Errorf("more than %d records; keep only the anchors", maxRecords)
	}
	if why := whyNotAnchor(set, f.comment); why != "" {
		if set.Type != dns.TypeRRSIG {
			f.log.Warn("record is not used as a trust anchor", zap.String("at", f.place), zap.String("reason", why))
		}
		return nil
	}
	anchor, err := toDS(set)
	if err != nil {
		return err
	}
	f.records = append(f.records, record{f.place, set.Name, anchor})
	return nil
}

// explain gives an error of the zone reader the advice that suits an anchor, which is copied and not composed.
func (f *anchorFile) explain(err error) error {
	if short, ok := errors.AsType[recordtext.DigestError](err); ok {
		return fmt.Errorf("%s: %w", f.place, wrongSize(short.Size, algorithm.Digest(short.Type)))
	}
	if bad, ok := errors.AsType[recordtext.DataError](err); ok {
		return fmt.Errorf("%s: the key or digest is damaged (%w); copy it again", f.place, bad.Cause)
	}
	if f.parsing {
		return fmt.Errorf("%w; %s", err, recordForm)
	}
	return err
}

func whyNotAnchor(set dnswire.RRset, comment string) string {
	switch rdata := set.Data[0]; {
	case set.Type != dns.TypeDS && set.Type != dns.TypeDNSKEY:
		return "it is neither DS nor DNSKEY"
	case set.Type == dns.TypeDNSKEY && len(rdata) >= 2 && rdata[1]&dns.REVOKE != 0:
		return "the key is revoked"
	}
	if m := untrustedState.FindStringSubmatch(comment); m != nil {
		return "its state is " + m[1]
	}
	return ""
}

func toDS(set dnswire.RRset) (ds, error) {
	rdata := set.Data[0]
	if set.Type == dns.TypeDNSKEY {
		anchor, ok := dsOfKey(set.Name, rdata)
		if !ok {
			return "", errors.New("this is not a whole zone key, whose flags are 256 or 257 and protocol 3; copy it again")
		}
		return anchor, nil
	}
	if len(rdata) <= dsHeader {
		return "", errors.New("the digest is missing; " + recordForm)
	}
	if parsed, err := algorithm.ParseDS(rdata); err == nil && parsed.Digest.Size() > 0 && len(parsed.Sum) != parsed.Digest.Size() {
		return "", wrongSize(len(parsed.Sum), parsed.Digest)
	}
	return ds(rdata), nil
}

func wrongSize(size int, digest algorithm.Digest) error {
	return fmt.Errorf("the digest has %d bytes, but %s has %d; copy it again", size, digest, digest.Size())
}
