package zone

import (
	"bytes"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// A chain is the owners of a zone's NSEC records, or of its NSEC3 records with one set of parameters.
type chain struct {
	hash  *dnswire.NSEC3 // nil for NSEC
	links nodeList
}

func (c chain) rrtype() uint16 {
	if c.hash == nil {
		return dns.TypeNSEC
	}
	return dns.TypeNSEC3
}

func (c chain) hashesAs(other *dnswire.NSEC3) bool {
	if c.hash == nil || other == nil {
		return c.hash == other
	}
	return c.hash.Iterations == other.Iterations && bytes.Equal(c.hash.Salt, other.Salt)
}

// linkChains brings the chains of the version before up to date with the affected nodes. It picks the
// NSEC3 chain that NSEC3PARAM names (RFC 5155 §7.3), or else the NSEC chain.
func (z *Zone) linkChains(before []chain, affected []*node) {
	params, _ := z.apex.find(dns.TypeNSEC3PARAM)
	for _, rdata := range params.Data {
		// NSEC3PARAM is NSEC3 as far as the salt, so an empty next hash completes it.
		if hash, ok := dnswire.ParseNSEC3(append(slices.Clip(rdata), 0)); ok && hash.Hash == dns.SHA1 && hash.Flags == 0 {
			z.chains = append(z.chains, chain{hash: &hash})
		}
	}
	z.chains = append(z.chains, chain{})
	for i, c := range slices.Backward(z.chains) {
		candidates := affected
		if j := slices.IndexFunc(before, func(old chain) bool { return c.hashesAs(old.hash) }); j >= 0 {
			c.links = before[j].links
		} else if before != nil {
			candidates = slices.Concat(z.public.owners...)
		}
		c.links = c.links.with(candidates, func(n *node) bool { return z.isLink(n, c) })
		z.chains[i] = c
		if len(c.links) > 0 {
			z.chain = c
		}
	}
}

func (z *Zone) isLink(n *node, c chain) bool {
	set, ok := n.find(c.rrtype())
	if !ok || c.hash == nil {
		return ok && !z.Occluded(n.name)
	}
	nsec3, ok := dnswire.ParseNSEC3(set.Data[0])
	return ok && c.hashesAs(&nsec3) && n.name.Parent() == z.origin
}

// chainRecord returns the record of the chain that matches name or, failing that, covers it.
func (z *Zone) chainRecord(name dnswire.Name) (set dnswire.RRset, matches bool) {
	if hash := z.chain.hash; hash != nil {
		sum := dnswire.HashName(name, hash.Salt, hash.Iterations)
		name = z.origin.Child(dnswire.HashLabel(sum[:]))
	}
	set, _ = z.chain.links.atOrBefore(name).find(z.chain.rrtype())
	return set, set.Name == name
}

func (r *response) proving() bool { return r.do && len(r.zone.chain.links) > 0 }

func (r *response) addChainRecord(name dnswire.Name) {
	set, _ := r.zone.chainRecord(name)
	r.add(&r.Authority, set)
}

// proveTypes shows which types an existing name has, or that it lies in an opt-out span.
func (r *response) proveTypes(name dnswire.Name) {
	if r.proving() {
		r.proveEncloser(name, name)
	}
}

// proveAbsence shows that a name doesn't exist, and what there is of the wildcard that would match it.
func (r *response) proveAbsence(name, encloser dnswire.Name) {
	if r.proving() {
		r.addChainRecord(r.proveEncloser(name, encloser).Child("*"))
	}
}

// proveExpansion shows that nothing is closer to name than the wildcard under encloser.
func (r *response) proveExpansion(name, encloser dnswire.Name) {
	if r.proving() {
		r.addChainRecord(name.Suffix(encloser.Labels() + 1))
	}
}

// proveEncloser shows how much of name exists, and returns the closest encloser that can be proved.
// Opt-out may put that above the true one (RFC 5155 §7.2.1).
func (r *response) proveEncloser(name, encloser dnswire.Name) dnswire.Name {
	if r.zone.chain.hash == nil {
		r.addChainRecord(name)
		return encloser
	}
	set, matches := r.zone.chainRecord(encloser)
	for !matches && encloser != r.zone.origin {
		encloser = encloser.Parent()
		set, matches = r.zone.chainRecord(encloser)
	}
	r.add(&r.Authority, set)
	if encloser != name {
		r.proveExpansion(name, encloser)
	}
	return encloser
}
