package recordtext

import (
	"bytes"
	"net/netip"
	"strconv"
	"strings"
)

func ipv4(p *Parser) bool { return p.putAddress(p.next(), 32) }
func ipv6(p *Parser) bool { return p.putAddress(p.next(), 128) }

// putAddress appends an address of so many bits. An IPv4-mapped one has 128.
func (p *Parser) putAddress(text string, bits int) bool {
	addr, err := netip.ParseAddr(text)
	if err != nil || addr.BitLen() != bits || addr.Zone() != "" {
		return false
	}
	p.out, err = addr.AppendBinary(p.out)
	return err == nil
}

// addressPrefixes reads RFC 3123 §5. Bits beyond a prefix are kept, as BIND keeps them.
func addressPrefixes(p *Parser) bool {
	for len(p.fields) > 0 {
		text, negated := strings.CutPrefix(p.next(), "!")
		family, text, _ := strings.Cut(text, ":")
		prefix, err := netip.ParsePrefix(text)
		if err != nil || (family != "1" || !prefix.Addr().Is4()) && (family != "2" || !prefix.Addr().Is6()) {
			return false
		}
		addr := bytes.TrimRight(prefix.Addr().AsSlice(), "\x00")
		length := byte(len(addr))
		if negated {
			length |= 0x80
		}
		p.out = append(append(p.out, 0, family[0]-'0', byte(prefix.Bits()), length), addr...)
	}
	return true
}

// gateway reads an address or a name, as its type says (RFC 4025 §2.3, RFC 8777 §4.2.3).
func (p *Parser) gateway(kind byte) bool {
	switch kind {
	case 1:
		return ipv4(p)
	case 2:
		return ipv6(p)
	case 3:
		return domainName(p)
	}
	return p.next() == "." && kind == 0
}

func ipsecGateway(p *Parser) bool { return p.gateway(p.out[1]) }

// amtRelay reads the discovery bit and the type, which share a byte, and then the relay.
func amtRelay(p *Parser) bool {
	discovery, err := strconv.ParseUint(p.next(), 10, 1)
	if err != nil {
		return false
	}
	kind, err := strconv.ParseUint(p.next(), 10, 7)
	p.put(discovery<<7|kind, 1)
	return err == nil && p.gateway(byte(kind))
}

// locator64 reads four groups of hexadecimal digits (RFC 6742 §2.3).
func locator64(p *Parser) bool {
	groups := strings.Split(p.next(), ":")
	for _, group := range groups {
		n, err := strconv.ParseUint(group, 16, 16)
		if err != nil {
			return false
		}
		p.put(n, 2)
	}
	return len(groups) == 4
}
