// Package access decides by address or token who may use a service, and what counts as one client.
package access

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sort"
	"strings"
)

// A List allows or denies addresses. The longest matching prefix decides, a denial wins a tie,
// and an address that nothing matches is denied. A nil List denies all. Lists never change.
type List struct {
	v4, v6 []level // longest first
}

// A level holds the rules of one prefix length, so that a look-up costs one search for each
// length in use, however long the list.
type level struct {
	bits  int
	rules []rule // by address
}

type rule struct {
	addr  netip.Addr
	allow bool
}

// Parse makes a List from entries as [Prefixes] reads them.
func Parse(allow, deny []string) (*List, error) {
	verdicts := map[netip.Prefix]bool{}
	for i, entry := range slices.Concat(allow, deny) {
		prefixes, err := Prefixes(entry)
		if err != nil {
			return nil, err
		}
		for _, p := range prefixes {
			verdicts[p] = i < len(allow)
		}
	}
	return newList(verdicts), nil
}

// Of makes a List that allows some networks, none of them IPv4-mapped.
func Of(networks []netip.Prefix) *List {
	verdicts := map[netip.Prefix]bool{}
	for _, p := range networks {
		if p.IsValid() {
			verdicts[p.Masked()] = true
		}
	}
	return newList(verdicts)
}

func newList(verdicts map[netip.Prefix]bool) *List {
	byLength := func(a, b netip.Prefix) int {
		return cmp.Or(cmp.Compare(b.Bits(), a.Bits()), a.Addr().Compare(b.Addr()))
	}
	l := new(List)
	for _, p := range slices.SortedFunc(maps.Keys(verdicts), byLength) {
		levels := &l.v6
		if p.Addr().Is4() {
			levels = &l.v4
		}
		if n := len(*levels); n == 0 || (*levels)[n-1].bits != p.Bits() {
			*levels = append(*levels, level{bits: p.Bits()})
		}
		last := &(*levels)[len(*levels)-1]
		last.rules = append(last.rules, rule{p.Addr(), verdicts[p]})
	}
	return l
}

// Allows reports whether addr may use the service. It allocates nothing.
func (l *List) Allows(addr netip.Addr) bool {
	allow, _ := l.decide(addr)
	return allow
}

// Denies reports whether a denial decides for addr, and not merely that nothing allows it.
func (l *List) Denies(addr netip.Addr) bool {
	allow, matched := l.decide(addr)
	return matched && !allow
}

func (l *List) decide(addr netip.Addr) (allow, matched bool) {
	if l == nil || !addr.IsValid() {
		return false, false
	}
	addr = addr.Unmap()
	levels := l.v6
	if addr.Is4() {
		levels = l.v4
	}
	for _, lv := range levels {
		p, _ := addr.Prefix(lv.bits) // the length suits the family
		network := p.Addr()
		// This is inlined, as slices.BinarySearchFunc is not, and every query comes here.
		i := sort.Search(len(lv.rules)-1, func(i int) bool { return !lv.rules[i].addr.Less(network) })
		if lv.rules[i].addr == network {
			return lv.rules[i].allow, true
		}
	}
	return false, false
}

// None is the entry that matches no address.
const None = "none"

// Prefixes reads one entry of a list: an address, a prefix, [None], or the word "loopback" or "private".
func Prefixes(entry string) ([]netip.Prefix, error) {
	const loopback = "127.0.0.0/8 ::1/128"
	switch strings.ToLower(entry) {
	case None:
		return nil, nil
	case "loopback":
		return mustParsePrefixes(loopback), nil
	case "private":
		return mustParsePrefixes(loopback + " 169.254.0.0/16 fe80::/10 10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 100.64.0.0/10 fc00::/7"), nil
	}
	if IsLocal(entry) {
		return nil, fmt.Errorf("%q works only under access and in a view's clients; write the subnets here, such as 192.168.1.0/24", entry)
	}
	p, err := netip.ParsePrefix(entry)
	if addr, addrErr := netip.ParseAddr(entry); addrErr == nil && addr.Zone() == "" {
		p, err = netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	if err != nil {
		return nil, fmt.Errorf(`%q is not a network; write a prefix such as 192.0.2.0/24, an address, "loopback" or "private"`, entry)
	}
	// Clients' addresses are unmapped before they are compared, so a mapped rule would never match.
	if p.Addr().Is4In6() && p.Bits() >= 96 {
		p = netip.PrefixFrom(p.Addr().Unmap(), p.Bits()-96)
	}
	return []netip.Prefix{p.Masked()}, nil
}

// Spell gives a network as a person would write it: a single address has no length.
func Spell(network netip.Prefix) string {
	if network.IsSingleIP() {
		return network.Addr().String()
	}
	return network.String()
}

func mustParsePrefixes(list string) (prefixes []netip.Prefix) {
	for text := range strings.FieldsSeq(list) {
		prefixes = append(prefixes, netip.MustParsePrefix(text))
	}
	return prefixes
}

// Client returns the network that counts as one client: an IPv4 address, or an IPv6 /56, which is
// what a subscriber is commonly given (RFC 6177).
func Client(addr netip.Addr) netip.Prefix {
	addr = addr.Unmap()
	p, _ := addr.Prefix(min(addr.BitLen(), 56)) // the length suits the family
	return p
}

// Network returns the addresses that share a limit where they may be forged: an IPv4 /24 or an IPv6 /56.
func Network(addr netip.Addr) netip.Prefix {
	p := Client(addr)
	if p.Addr().Is4() {
		return netip.PrefixFrom(p.Addr(), 24).Masked()
	}
	return p
}
