package traffic

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// A segment is what a packet carries by UDP or TCP. It is zero for any other packet, and for a fragment.
type segment struct {
	protocol byte
	port     uint16 // to which it goes
	payload  []byte // as much as was captured
}

// The numbers of IP's protocols.
const (
	protocolHopByHop = 0
	protocolIPv4     = 4
	protocolTCP      = 6
	protocolUDP      = 17
	protocolIPv6     = 41
)

var (
	errHeaders = errors.New("its headers are damaged or cut short")
	be         = binary.BigEndian
)

// segmentIn takes the headers off a packet.
func segmentIn(packet []byte, link uint16) (segment, error) {
	var headerLen, etherTypeAt int
	switch link {
	case 1: // Ethernet
		headerLen, etherTypeAt = 14, 12
	case 113: // Linux's "cooked" header
		headerLen, etherTypeAt = 16, 14
	case 276: // its second version
		headerLen, etherTypeAt = 20, 0
	case 0, 108: // BSD's loopback
		return inRawIP(packet[min(4, len(packet)):])
	case 101, 228, 229:
		return inRawIP(packet)
	default:
		return segment{}, fmt.Errorf("its link type, %d, is not Ethernet, IP or that of `tcpdump -i any`", link)
	}
	if len(packet) < headerLen {
		return segment{}, errHeaders
	}
	return inFrame(be.Uint16(packet[etherTypeAt:]), packet[headerLen:])
}

func inFrame(etherType uint16, data []byte) (segment, error) {
	for etherType == 0x8100 || etherType == 0x88a8 { // a VLAN's tag
		if len(data) < 4 {
			return segment{}, errHeaders
		}
		etherType, data = be.Uint16(data[2:]), data[4:]
	}
	switch etherType {
	case 0x0800:
		return inIP(protocolIPv4, data)
	case 0x86dd:
		return inIP(protocolIPv6, data)
	}
	return segment{}, nil
}

func inRawIP(data []byte) (segment, error) {
	if len(data) > 0 && data[0]>>4 == 6 {
		return inIP(protocolIPv6, data)
	}
	return inIP(protocolIPv4, data)
}

// inIP goes from header to header, through any tunnels. A length of zero means all that follows, as
// where the network card is yet to split a segment.
func inIP(protocol byte, data []byte) (segment, error) {
	for {
		var next byte
		var headerLen, leastLen, totalLen int
		switch {
		case protocol == protocolIPv4 && len(data) >= 20:
			if be.Uint16(data[6:])&0x3fff != 0 { // more fragments, or an offset
				return segment{}, nil
			}
			next, headerLen, leastLen, totalLen = data[9], 4*int(data[0]&0xf), 20, int(be.Uint16(data[2:]))
		case protocol == protocolIPv6 && len(data) >= 40:
			next, headerLen = data[6], 40
			if n := int(be.Uint16(data[4:])); n > 0 {
				totalLen = headerLen + n
			}
		case protocol == protocolHopByHop && len(data) >= 8:
			next, headerLen = data[0], 8+8*int(data[1])
		case protocol == protocolUDP && len(data) >= 8:
			headerLen, totalLen = 8, int(be.Uint16(data[4:]))
		case protocol == protocolTCP && len(data) >= 20:
			headerLen, leastLen = 4*int(data[12]>>4), 20
		case protocol == protocolIPv4, protocol == protocolIPv6, protocol == protocolHopByHop, protocol == protocolUDP, protocol == protocolTCP:
			return segment{}, errHeaders
		default:
			return segment{}, nil
		}
		if totalLen > 0 {
			data = data[:min(totalLen, len(data))]
		}
		if headerLen < leastLen || headerLen > len(data) {
			return segment{}, errHeaders
		}
		if protocol == protocolUDP || protocol == protocolTCP {
			return segment{protocol, be.Uint16(data[2:]), data[headerLen:]}, nil
		}
		protocol, data = next, data[headerLen:]
	}
}
