package zone

import (
	"bytes"
	"cmp"
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"hash"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// Digest returns the zone's digest in the SIMPLE scheme of ZONEMD (RFC 8976 §3.3). Covert records
// are not part of it, so a copy without them has the same digest.
func (z *Zone) Digest(h hash.Hash) []byte {
	type record struct {
		rrtype uint16
		ttl    uint32
		rdata  []byte
	}
	var records []record
	var wire []byte
	for n := range z.public.owners.all() {
		name := n.name
		records = records[:0]
		for _, set := range n.sets.unpackAll(name) {
			if set.Type == dns.TypeZONEMD && name == z.origin {
				continue
			}
			for _, rdata := range set.Data {
				records = append(records, record{set.Type, set.TTL, dnswire.Canonical(set.Type, rdata)})
			}
			for _, sig := range set.Sigs {
				records = append(records, record{dns.TypeRRSIG, set.TTL, dnswire.Canonical(dns.TypeRRSIG, sig)})
			}
		}
		slices.SortFunc(records, func(a, b record) int {
			return cmp.Or(cmp.Compare(a.rrtype, b.rrtype), bytes.Compare(a.rdata, b.rdata))
		})
		for _, r := range records {
			wire = binary.BigEndian.AppendUint16(append(wire[:0], name...), r.rrtype)
			wire = binary.BigEndian.AppendUint32(append(wire, 0, dns.ClassINET), r.ttl)
			h.Write(append(binary.BigEndian.AppendUint16(wire, uint16(len(r.rdata))), r.rdata...))
		}
	}
	return h.Sum(nil)
}

// RenewDigest returns the RDATA of a ZONEMD record that is true of the zone and has the scheme and the
// hash of an old one (RFC 8976 §3). It reports false if those are not supported.
func (z *Zone) RenewDigest(old []byte) ([]byte, bool) {
	h := digestHash(old)
	if h == nil {
		return nil, false
	}
	return slices.Concat(binary.BigEndian.AppendUint32(nil, z.Serial()), old[4:6], z.Digest(h)), true
}

// RenewDigests keeps true the ZONEMD records that the zone has (RFC 8976 §3), and drops those that it can't.
// If there are any, it takes time in proportion to the zone.
func (b *Builder) RenewDigests() error {
	set, ok := b.Find(b.origin, dns.TypeZONEMD)
	if !ok {
		return nil
	}
	b.RemoveSet(b.origin, dns.TypeZONEMD)
	z, err := b.Zone()
	if err != nil {
		return err
	}
	var renewed [][]byte
	for _, old := range set.Data {
		if rdata, ok := z.RenewDigest(old); ok {
			renewed = append(renewed, rdata)
		}
	}
	set.Data = renewed
	return b.Add(set)
}

// digestHash returns the hash that a ZONEMD record calls for, or nil if that is not supported.
func digestHash(rdata []byte) hash.Hash {
	switch {
	case len(rdata) < 6 || rdata[4] != dns.ZoneMDSchemeSimple:
	case rdata[5] == dns.ZoneMDHashAlgSHA384:
		return sha512.New384()
	case rdata[5] == dns.ZoneMDHashAlgSHA512:
		return sha512.New()
	}
	return nil
}

// CheckDigest returns nil if a ZONEMD record at the apex matches the zone (RFC 8976 §4). Whether that
// record is authentic is for the caller to find out.
func (z *Zone) CheckDigest() error {
	set, _ := z.Find(z.origin, dns.TypeZONEMD)
	err := errors.New("the zone has no ZONEMD record of a supported kind")
	for _, rdata := range set.Data {
		h := digestHash(rdata)
		alike := func(other []byte) bool {
			return digestHash(other) != nil && other[5] == rdata[5] && !bytes.Equal(other, rdata)
		}
		switch {
		case h == nil:
		case slices.ContainsFunc(set.Data, alike):
			err = errors.New("the zone has two ZONEMD records of one kind")
		case binary.BigEndian.Uint32(rdata) == z.Serial() && bytes.Equal(rdata[6:], z.Digest(h)):
			return nil
		default:
			err = errors.New("the zone does not match its ZONEMD digest")
		}
	}
	return err
}
