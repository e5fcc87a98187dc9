package dnstest

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/algorithm"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/signer"
)

// A plan is a zone as it was described and, once built, as it is served.
type plan struct {
	name    dnswire.Name
	records []dnswire.RRset

	keys                           []signer.Key // none if unsigned or presigned
	keyKind                        string       // equal for keys that one could stand in for
	collisions                     int
	validity                       signer.Validity
	nsec3                          *signer.NSEC3
	dsKinds                        []string
	noReverseKeys                  bool
	nsk                            *dnsenc.PrivateKey
	presigned, noGlue, undelegated bool

	zone *zone.Zone
	ds   dnswire.RRset
}

func newPlan(z Zone, now time.Time) (*plan, error) {
	p := new(plan)
	var err error
	p.name, err = dnswire.ParseName(z.Name)
	if err != nil {
		return nil, err
	}
	p.records, err = zone.Records(fmt.Sprintf("$TTL %d\n", defaultTTL)+z.Text, p.name)
	if err != nil {
		return nil, fmt.Errorf("zone %s, counting its heading as a line: %w", p.name, err)
	}
	if err := p.configure(newOptions(strings.Fields(z.Options)), now); err != nil {
		return nil, fmt.Errorf("zone %s: %w", p.name, err)
	}
	return p, nil
}

func (p *plan) configure(o *options, now time.Time) error {
	p.presigned, p.noGlue, p.undelegated = o.flag("presigned"), o.flag("no-glue"), o.flag("undelegated")
	p.noReverseKeys = o.flag("no-reverse-keys")
	p.nsk = option(o, "nsk", nil, generateNSK)
	p.dsKinds = option(o, "ds", []string{"sha256"}, func(s string) ([]string, error) { return strings.Split(s, ","), nil })
	p.validity = signer.Validity{
		Inception:  now.Add(option(o, "inception", -24*time.Hour, time.ParseDuration)),
		Expiration: now.Add(option(o, "expiration", 365*24*time.Hour, time.ParseDuration)),
	}
	before := len(o.values)
	hash := signer.NSEC3{OptOut: o.flag("opt-out"), Iterations: option(o, "iterations", 0, parseUint16), Salt: option(o, "salt", nil, hex.DecodeString)}
	if o.flag("nsec3") || len(o.values) < before {
		p.nsec3 = &hash
	}
	a, _ := algorithm.Find(dns.ECDSAP256SHA256, algorithm.ID{})
	a = option(o, "algorithm", a, algorithm.ByName)
	if id := option(o, "private-id", algorithm.ID{}, algorithm.ParseID); id != (algorithm.ID{}) {
		a = a.Private(id)
	}
	roles := []uint16{signer.KSK}
	if o.flag("split-keys") {
		roles = append(roles, signer.ZSK)
	}
	if o.flag("unsigned") || p.presigned {
		roles = nil
	}
	p.collisions = option(o, "colliding-keys", 0, strconv.Atoi)
	bits := option(o, "bits", 0, strconv.Atoi)
	if err := o.finish(); err != nil {
		return err
	}
	p.keyKind = fmt.Sprint(a, bits, roles)
	for _, flags := range roles {
		key, err := a.Generate(bits)
		if err != nil {
			return err
		}
		p.keys = append(p.keys, signer.Key{PrivateKey: key, Zone: p.name, Flags: flags})
	}
	return nil
}

func (p *plan) inheritKeys(old *plan) {
	if p.keyKind == old.keyKind {
		p.keys = old.keys
	}
	if p.nsk != nil && old.nsk != nil && p.nsk.NSK().Scheme == old.nsk.NSK().Scheme {
		p.nsk = old.nsk
	}
}

// collidingKeys makes keys with the tag of the zone's last. A tag is a sum of 16-bit words, so it
// survives their shuffling.
func (p *plan) collidingKeys() dnswire.RRset {
	set := dnswire.RRset{Name: p.name, Type: dns.TypeDNSKEY, TTL: defaultTTL}
	for len(p.keys) > 0 && len(set.Data) < p.collisions {
		rdata := slices.Clone(p.keys[len(p.keys)-1].Record())
		key := rdata[4:]
		rand.Shuffle(len(key)/2, func(i, j int) {
			key[2*i], key[2*i+1], key[2*j], key[2*j+1] = key[2*j], key[2*j+1], key[2*i], key[2*i+1]
		})
		set.Data = append(set.Data, rdata)
	}
	return set
}

func generateNSK(schemeName string) (*dnsenc.PrivateKey, error) {
	scheme, err := dnsenc.ParseScheme(cmp.Or(schemeName, dnsenc.X25519.String()))
	if err != nil {
		return nil, err
	}
	return dnsenc.GenerateKey(scheme, 10, "")
}

func nskRecord(owner dnswire.Name, key *dnsenc.PrivateKey) dnswire.RRset {
	set := dnswire.RRset{Name: owner, Type: dnswire.TypeNSK, TTL: defaultTTL}
	if key != nil {
		set.Data = [][]byte{key.NSK().RDATA()}
	}
	return set
}

// makeDS returns the records for the parent of a zone that has been built.
func (p *plan) makeDS() (dnswire.RRset, error) {
	set := dnswire.RRset{Name: p.name, Type: dns.TypeDS, TTL: defaultTTL}
	published, _ := p.zone.Find(p.name, dns.TypeDNSKEY)
	var entries [][]byte
	if len(p.keys) > 0 {
		entries = append(entries, p.keys[0].Record())
	} else if p.presigned {
		entries = slices.DeleteFunc(slices.Clone(published.Data), func(rdata []byte) bool {
			key, _ := algorithm.ParseDNSKEY(rdata)
			return key.Flags != signer.KSK
		})
	}
	for _, dnskey := range entries {
		for _, kind := range p.dsKinds {
			if kind == "none" {
				continue
			}
			ds, err := dsOfKind(p.name, dnskey, kind)
			if err != nil {
				return set, err
			}
			set.Data = append(set.Data, ds.Append(nil))
		}
	}
	return set, nil
}

func dsOfKind(owner dnswire.Name, dnskey []byte, kind string) (algorithm.DS, error) {
	if digest, err := algorithm.DigestByName(kind); err == nil {
		return algorithm.NewDS(owner, dnskey, digest)
	}
	ds, err := algorithm.NewDS(owner, dnskey, algorithm.SHA256)
	if err != nil {
		return ds, err
	}
	const unassigned = 200
	switch kind {
	case "ordinary":
		ds.ID = algorithm.ID{}
	case "mismatch":
		ds.Sum[0] ^= 1
	case "unknown-digest":
		ds.Digest = unassigned
	case "unknown-algorithm":
		ds.Algorithm, ds.ID = unassigned, algorithm.ID{}
	case "unused-algorithm":
		ds.Algorithm, ds.ID = other[uint8](ds.Algorithm, dns.RSASHA256, dns.RSASHA512), algorithm.ID{}
	case "wrong-id": // a built-in one, so that the record counts
		ds.Algorithm = dns.PRIVATEOID
		ds.ID, err = algorithm.ParseID(other(ds.ID.String(), "1.3.101.112", "1.2.840.113549.1.1.11"))
	default:
		err = fmt.Errorf("unknown kind of DS %q", kind)
	}
	return ds, err
}

// other returns whichever of a and b is not the given value.
func other[T comparable](given, a, b T) T {
	if given == a {
		return b
	}
	return a
}
