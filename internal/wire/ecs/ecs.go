// Package ecs reads and writes the EDNS Client Subnet option (RFC 7871 §6), and says which networks
// may go into one. It allocates nothing. Start at [Parse].
package ecs

import "net/netip"

// The option's data is a family in two bytes, the source's length, the scope's length and the address.
const (
	sourceOffset, scopeOffset, addressOffset = 2, 3, 4

	// MaxLen is the length of the longest data.
	MaxLen = addressOffset + 16
)

// The families.
const (
	noFamily = 0 // which some clients give when they opt out
	ipv4     = 1
	ipv6     = 2
)

// Parse reads the option's data. A subnet of length zero is a client's opt-out.
func Parse(data []byte) (subnet netip.Prefix, scope int, ok bool) {
	if len(data) < addressOffset || data[0] != 0 {
		return netip.Prefix{}, 0, false
	}
	family, bits, address := data[1], int(data[sourceOffset]), data[addressOffset:]
	var padded [16]byte
	copy(padded[:], address)
	switch {
	case family == ipv4, family == noFamily && bits == 0:
		subnet = netip.PrefixFrom(netip.AddrFrom4([4]byte(padded[:4])), bits)
	case family == ipv6:
		subnet = netip.PrefixFrom(netip.AddrFrom16(padded), bits)
	}
	return subnet, int(data[scopeOffset]), subnet.IsValid() && len(address) == (bits+7)/8 && subnet == subnet.Masked()
}

// Append appends the data of a query's option.
func Append(dst []byte, subnet netip.Prefix) []byte {
	addr, family := subnet.Masked().Addr(), byte(ipv6)
	if addr.Is4() {
		family = ipv4
	}
	address := addr.As16()
	return append(append(dst, 0, family, byte(subnet.Bits()), 0), address[16-addr.BitLen()/8:][:(subnet.Bits()+7)/8]...)
}

// AppendEcho appends the data that answers a query's, which [Parse] has accepted.
func AppendEcho(dst, query []byte, scope int) []byte {
	return append(append(append(dst, query[:scopeOffset]...), byte(scope)), query[addressOffset:]...)
}

// Echoes reports whether a reply's data is about the subnet that was asked for.
func Echoes(data []byte, asked netip.Prefix) bool {
	subnet, _, ok := Parse(data)
	return ok && (subnet == asked || subnet.Bits() == 0 && asked.Bits() == 0)
}

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	// unroutedIPv4 is what [netip.Addr.IsGlobalUnicast] and [netip.Addr.IsPrivate] do not cover.
	unroutedIPv4 = [...]netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("100.64.0.0/10"),
		netip.MustParsePrefix("192.0.0.0/24"), netip.MustParsePrefix("240.0.0.0/4"),
	}
)

// IsPublic reports whether an address can tell a server where a client is (RFC 7871 §11.3).
func IsPublic(addr netip.Addr) bool {
	if !addr.Is4() {
		return globalIPv6.Contains(addr)
	}
	for _, network := range unroutedIPv4 {
		if network.Contains(addr) {
			return false
		}
	}
	return addr.IsGlobalUnicast() && !addr.IsPrivate()
}
