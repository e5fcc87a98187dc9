package demo

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/algorithm"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/signer"
)

// A keyPlace is where a server's NSK is published.
type keyPlace uint8

const (
	nowhere keyPlace = iota
	atDelegation
	atReverseName
)

// A site is a zone and its one server.
type site struct {
	name    string
	records string // beside the SOA, the NS and the server's address
	nsk     keyPlace
	leaks   bool // the server hands out covert records

	algorithm string // empty: ECDSA
	privateID string // makes a private algorithm of it
	dsClaims  string // the identifier in the parent's DS, if that is not the key's

	// The rest is filled in by [hierarchy.build].
	addr        netip.Addr
	delegations string // the records that other sites have put here
	zone        *zone.Zone
	ds          dnswire.RRset
	key         *dnsenc.PrivateKey
}

const (
	reverseZone   = "2.0.192.in-addr.arpa."
	algorithmName = "ed25519.alg.example."
	covertType    = dnswire.FirstCovertType
	covertNote    = "door code 4711"
)

// newHierarchy lists the sites, each before its parent and before the zone that holds its key.
func newHierarchy() hierarchy {
	return hierarchy{
		{name: "plain.example.", records: "diary A 203.0.113.1"},
		{name: "clinic.example.", records: "oncology A 203.0.113.2", nsk: atDelegation},
		{name: "lawyer.example.", records: "divorce A 203.0.113.3", nsk: atReverseName},
		{name: "leaky.example.", leaks: true,
			records: fmt.Sprintf("www A 203.0.113.4\nwww TYPE%d \\# %d %x", covertType, len(covertNote), covertNote)},
		{name: "by-name.example.", records: "www A 203.0.113.5", algorithm: "ed25519", privateID: algorithmName},
		{name: "by-oid.example.", records: "www A 203.0.113.6", algorithm: "mldsa44-oid"},
		{name: "mismatch.example.", records: "www A 127.0.0.1", algorithm: "ed25519-oid", dsClaims: "1.2.840.113549.1.1.11"},
		{name: "example.", nsk: atDelegation},
		{name: reverseZone},
		{name: ".", nsk: atDelegation},
	}
}

// A hierarchy is a root zone and all below it.
type hierarchy []*site

// build makes every key, and signs every zone.
func (h hierarchy) build(ctx context.Context) error {
	for i, s := range h {
		s.addr = netip.AddrFrom4([4]byte{192, 0, 2, byte(len(h) - i)})
		if err := h.publishKey(s); err != nil {
			return err
		}
		if err := s.sign(ctx); err != nil {
			return fmt.Errorf("cannot sign %s: %w", s.name, err)
		}
		if s.origin() != dnswire.Root {
			h.siteOf(s.origin().Parent()).delegations += s.serverRecords() + zone.Format(s.ds)
		}
	}
	return nil
}

// siteOf returns the site of the closest zone at or above name.
func (h hierarchy) siteOf(name dnswire.Name) *site {
	return h[slices.IndexFunc(h, func(s *site) bool { return name.Within(s.origin()) })]
}

func (h hierarchy) publishKey(s *site) (err error) {
	if s.nsk == nowhere {
		return nil
	}
	s.key, err = dnsenc.GenerateKey(dnsenc.X25519, 0, "")
	if err != nil {
		return err
	}
	record := dnswire.RRset{Name: s.keyOwner(), Type: dnswire.TypeNSK, TTL: 3600, Data: [][]byte{s.key.NSK().RDATA()}}
	parent := s
	if record.Name != dnswire.Root {
		parent = h.siteOf(record.Name.Parent())
	}
	parent.delegations += zone.Format(record)
	return nil
}

func (s *site) origin() dnswire.Name { return dnswire.MustName(s.name) }
func (s *site) server() dnswire.Name { return s.origin().Child("ns") }

func (s *site) keyOwner() dnswire.Name {
	if s.nsk == atReverseName {
		return dnswire.Name(layout.ReverseName(s.addr))
	}
	return s.origin()
}

func (s *site) serverRecords() string {
	return fmt.Sprintf("%s NS %s\n%[2]s A %s\n", s.name, s.server(), s.addr)
}

func (s *site) sign(ctx context.Context) error {
	text := "$TTL 3600\n@ SOA ns hostmaster 1 3600 600 86400 300\n" + s.serverRecords() + s.delegations + s.records + "\n"
	unsigned, err := zone.Parse(text, s.origin(), dnswire.Covert{})
	if err != nil {
		return err
	}
	key, err := s.signingKey()
	if err != nil {
		return err
	}
	ds, err := algorithm.NewDS(s.origin(), key.Record(), algorithm.SHA256)
	if err == nil && s.dsClaims != "" {
		ds.ID, err = algorithm.ParseID(s.dsClaims)
	}
	if err != nil {
		return err
	}
	s.ds = dnswire.RRset{Name: s.origin(), Type: dns.TypeDS, TTL: 3600, Data: [][]byte{ds.Append(nil)}}
	now := time.Now()
	s.zone, err = signer.Sign(ctx, unsigned, signer.Options{
		Keys: []signer.Key{key}, Validity: signer.Validity{Inception: now.Add(-time.Hour), Expiration: now.AddDate(1, 0, 0)},
	})
	return err
}

func (s *site) signingKey() (key signer.Key, err error) {
	a, err := algorithm.ByName(cmp.Or(s.algorithm, "ecdsap256sha256"))
	if err != nil {
		return key, err
	}
	if s.privateID != "" {
		id, err := algorithm.ParseID(s.privateID)
		if err != nil {
			return key, err
		}
		a = a.Private(id)
	}
	private, err := a.Generate(0)
	return signer.Key{PrivateKey: private, Zone: s.origin(), Flags: signer.KSK}, err
}
