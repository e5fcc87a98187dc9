package resolver

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/sharded"
)

// keyChoices remembers what [dnsenc.Choose] has returned, by a digest of its arguments. The same few keys
// serve for most sealed queries, and to parse and check them costs as much as the seal.
type keyChoices struct {
	*sharded.LRU[[sha256.Size]byte, []*dnsenc.NSK]
}

const maxKeyChoices, maxKeyChoiceBytes = 1024, 3 << 10

func newKeyChoices() keyChoices {
	return keyChoices{sharded.NewLRU[[sha256.Size]byte, []*dnsenc.NSK](maxKeyChoices)}
}

// choose returns a slice that must not be changed. A very large set is not remembered.
func (c keyChoices) choose(rdatas [][]byte, server dnswire.Name) []*dnsenc.NSK {
	arguments := append(append(make([]byte, 0, 256), byte(len(server))), server...)
	for _, rdata := range rdatas {
		if len(arguments)+len(rdata) > maxKeyChoiceBytes {
			return dnsenc.Choose(rdatas, server)
		}
		arguments = append(binary.BigEndian.AppendUint16(arguments, uint16(len(rdata))), rdata...)
	}
	digest := sha256.Sum256(arguments)
	keys, ok := c.Get(digest)
	if !ok {
		keys = dnsenc.Choose(rdatas, server)
		c.Add(digest, keys)
	}
	return keys
}

// A keySet is the NSKs of one cut.
type keySet struct {
	rdatas  [][]byte
	choices keyChoices
	matched []coveredServer
}

type coveredServer struct {
	name dnswire.Name
	keys []*dnsenc.NSK
}

// covering returns the keys that cover a server's name, best first. Patterns can be costly, and a
// name can have many addresses, so each is matched once.
func (k *keySet) covering(server dnswire.Name) []*dnsenc.NSK {
	if len(k.rdatas) == 0 {
		return nil
	}
	if i := slices.IndexFunc(k.matched, func(s coveredServer) bool { return s.name == server }); i >= 0 {
		return k.matched[i].keys
	}
	keys := k.choices.choose(k.rdatas, server)
	k.matched = append(k.matched, coveredServer{server, keys})
	return keys
}

// giveKeys gives a candidate the keys that are known for it: the cut's that cover the name, or else
// those of its address.
func (s *serverList) giveKeys(c *candidate, name dnswire.Name) {
	keys, source := slices.Clone(s.keys.covering(name)), cutKey
	if len(keys) == 0 {
		keys, c.reverse = knownReverseKeys(s.lookup, s.cut, c.to)
		source = reverseKey
	}
	if len(keys) > 0 {
		c.source, c.keys = source, slices.DeleteFunc(keys, c.hasRefused)
	}
}

// awaitReverseKey asks a server for its key at first contact, and waits for so long.
func (s *serverList) awaitReverseKey(c *candidate, patience time.Duration) {
	req := s.lookup.request
	s.giveKeys(c, c.name) // another lookup may have found out meanwhile
	if c.reverse == reverseKnown {
		return
	}
	admit := req.resolver.mayProbe
	if patience > req.settings.cfg.Privacy.KeyWait {
		admit = always // a client waits for it, and the limits on those apply
	}
	awaitKey(req, patience, func(b *budget) *task[cache.ServerKeys] { return startReverseProbe(req, b, s.cut, c.to, admit) })
	s.giveKeys(c, c.name)
	c.reverse = reverseKnown
}

// trustsSeal reports whether a reply came sealed by a key that is known to be the zone's.
func (s *serverList) trustsSeal(r *reply) bool {
	c := s.at(r.query.To)
	return r.query.Key != nil && c != nil && (c.source == cutKey || c.genuine)
}

// provesAddress reports whether DNSSEC ties a candidate's address to the zone. NS records and glue are
// unsigned in a referral, so someone on the path could have put in an address whose key is theirs.
func provesAddress(l *lookup, at *cut, c *candidate) bool {
	secure := func(name dnswire.Name, rrtype uint16) []dnswire.RRset {
		response, err := l.sub(dnswire.Question{Name: name, Type: rrtype}, forKey).chase(false, nil)
		if err != nil || response.Status != dnswire.Secure {
			return nil
		}
		return response.Answer
	}
	if c.name == "" {
		return false
	}
	if !at.Sealed {
		ns, _ := dnswire.Find(secure(at.Zone, dns.TypeNS), at.Zone, dns.TypeNS)
		if !slices.ContainsFunc(ns.Data, func(rdata []byte) bool { return dnswire.Target(dns.TypeNS, rdata) == c.name }) {
			return false
		}
	}
	addr, rrtype := c.to.Addr.Addr(), dns.TypeAAAA
	if addr.Is4() {
		rrtype = dns.TypeA
	}
	return slices.Contains(addressesIn(secure(c.name, rrtype)), addr)
}
