// Package zone holds one DNS zone in memory and answers questions from it as an authoritative
// server does (RFC 1034 §4.3.2, RFC 4035 §3.1, RFC 5155 §7.2). It opens no socket and signs nothing.
//
// A [Zone] never changes, so any number of goroutines may read it; a [Builder] makes one, or the
// next version, which shares all that is unchanged. Records stay bytes.
//
// Covert records are held apart from all others, and only methods that say so can reach them: to every
// other method the zone is exactly the zone without them.
//
// Start at [Load] and [Zone.Lookup].
package zone

import (
	"iter"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// A Zone is the records at and below an origin. The RRsets that it hands out are read-only.
type Zone struct {
	origin      dnswire.Name
	covertTypes dnswire.Covert

	public, covert table
	apex           *node
	soa            dnswire.RRset

	chains []chain // all that the zone may have, in order of preference
	chain  chain   // the one in use
}

// Origin returns the name of the zone's apex.
func (z *Zone) Origin() dnswire.Name { return z.origin }

// Signed reports whether the SOA has a signature.
func (z *Zone) Signed() bool { return len(z.SOA().Sigs) > 0 }

// Find returns an RRset as it is stored, glue included, with no regard to wildcards or aliases.
func (z *Zone) Find(name dnswire.Name, rrtype uint16) (dnswire.RRset, bool) {
	return z.node(name).find(rrtype)
}

// At returns all the RRsets that are stored at a name.
func (z *Zone) At(name dnswire.Name) []dnswire.RRset { return z.node(name).rrsets().unpackAll(name) }

// Owns reports whether any RRset is stored at a name.
func (z *Zone) Owns(name dnswire.Name) bool { return len(z.node(name).rrsets()) > 0 }

// Owners yields the names that have records, in canonical order.
func (z *Zone) Owners() iter.Seq[dnswire.Name] {
	return func(yield func(dnswire.Name) bool) {
		for n := range z.public.owners.all() {
			if !yield(n.name) {
				return
			}
		}
	}
}

// All yields the RRsets in canonical order of their owners, beginning with the SOA.
func (z *Zone) All() iter.Seq[dnswire.RRset] { return z.public.sets() }

// HasCovert reports whether the zone holds any covert record.
func (z *Zone) HasCovert() bool { return len(z.covert.owners) > 0 }

// Covert yields the covert RRsets in canonical order of their owners.
func (z *Zone) Covert() iter.Seq[dnswire.RRset] { return z.covert.sets() }

// CovertTypes returns the types that are covert in this zone.
func (z *Zone) CovertTypes() dnswire.Covert { return z.covertTypes }

// Size returns roughly the bytes that all the records take in wire form, the covert ones too.
func (z *Zone) Size() int { return z.public.size + z.covert.size }

// Fingerprint tells versions of a zone apart by all their records, in whatever order those came, and by which of
// them are covert. It is no defence against forgery. Journals store it, so its value must stay as it is.
func (z *Zone) Fingerprint() uint64 { return z.public.checksum - z.covert.checksum }

// IsCut reports whether name has NS records that delegate it.
func (z *Zone) IsCut(name dnswire.Name) bool {
	n := z.node(name)
	return n != nil && n.cut
}

// Occluded reports whether name lies below a delegation or a DNAME, where the zone has no authority.
func (z *Zone) Occluded(name dnswire.Name) bool {
	_, boundary := z.locate(name)
	return boundary != nil && boundary.name != name
}

// node returns nil if the zone has nothing at or below the name.
func (z *Zone) node(name dnswire.Name) *node {
	if name == z.origin {
		return z.apex
	}
	return z.public.index.get(name)
}

// locate returns the closest name at or above name that exists, and the highest that ends the zone's
// authority over it, if any: a cut at or above it, or the owner of a DNAME above it.
func (z *Zone) locate(name dnswire.Name) (encloser, boundary *node) {
	for at := name; len(at) >= len(z.origin); at = at.Parent() {
		n := z.node(at)
		if n == nil || !n.exists {
			continue
		}
		if encloser == nil {
			encloser = n
		}
		if n.cut || n.dname && len(at) < len(name) {
			boundary = n
		}
	}
	return encloser, boundary
}

// ParentSide reports whether records of this type at a delegation belong to the parent zone, which
// signs them and answers for them.
func ParentSide(rrtype uint16) bool { return rrtype == dns.TypeDS || rrtype == dnswire.TypeNSK }

// Closest returns what a server has for the zone at or above name, among its zones by origin.
func Closest[Z any](zones map[dnswire.Name]*Z, name dnswire.Name) *Z {
	for n := name; n != ""; n = n.Parent() {
		if z := zones[n]; z != nil {
			return z
		}
	}
	return nil
}
