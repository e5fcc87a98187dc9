// Package proxy reads and writes the header by which a proxy names its client: version 2 of HAProxy's
// PROXY protocol (§2.2 there). Whom to believe is the caller's business. Reading a datagram allocates nothing.
package proxy

import (
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
)

const (
	signature = "\r\n\r\n\x00\r\nQUIT\n"
	fixedLen  = len(signature) + 4

	commandLocal, commandProxy = 0x20, 0x21 // with the version
	familyIPv4, familyIPv6     = 1, 2
	longestAddresses           = 2*16 + 2*2

	// Local is the header of a proxy that speaks for itself, as in a health check.
	Local = signature + "\x20\x00\x00\x00"
)

// ErrHeader means that the bytes do not begin with a sound header.
var ErrHeader = errors.New("no PROXY protocol v2 header")

// Cut takes the header off a datagram from peer, and returns the client, which may be peer itself.
func Cut(datagram []byte, peer netip.AddrPort) (client netip.AddrPort, rest []byte, err error) {
	size, ok := bodyLen(datagram)
	if !ok || len(datagram) < fixedLen+size {
		return peer, nil, ErrHeader
	}
	client, err = source(datagram[:fixedLen+size], peer)
	return client, datagram[fixedLen+size:], err
}

// Append adds the header for a client that has asked server, by UDP or by a stream.
func Append(dst []byte, client, server netip.AddrPort, udp bool) []byte {
	const stream, datagram = 1, 2
	from, to := client.Addr().As16(), server.Addr().As16()
	family, transport, skip := byte(familyIPv6), byte(stream), 0
	if client.Addr().Is4() && server.Addr().Is4() {
		family, skip = familyIPv4, 12
	}
	if udp {
		transport = datagram
	}
	dst = append(append(dst, signature...), commandProxy, family<<4|transport, 0, byte(longestAddresses-2*skip))
	dst = append(append(dst, from[skip:]...), to[skip:]...)
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(dst, client.Port()), server.Port())
}

// Mimics reports whether a DNS message could pass for a header, in a datagram under another ID or in a
// stream after its length. No sound message does.
func Mimics(message []byte) bool {
	const rest = len(signature) - 2
	return len(message) >= len(signature) && (string(message[:rest]) == signature[2:] || string(message[2:2+rest]) == signature[2:])
}

// Read is [Cut] for a stream. It reads no byte beyond the header.
func Read(r io.Reader, peer netip.AddrPort) (netip.AddrPort, error) {
	var header [fixedLen + longestAddresses]byte
	if _, err := io.ReadFull(r, header[:fixedLen]); err != nil {
		return peer, err
	}
	size, ok := bodyLen(header[:])
	if !ok {
		return peer, ErrHeader
	}
	kept := min(size, longestAddresses)
	if _, err := io.ReadFull(r, header[fixedLen:][:kept]); err != nil {
		return peer, err
	}
	if _, err := io.CopyN(io.Discard, r, int64(size-kept)); err != nil {
		return peer, err
	}
	return source(header[:fixedLen+kept], peer)
}

func bodyLen(header []byte) (size int, ok bool) {
	if len(header) < fixedLen || string(header[:len(signature)]) != signature {
		return 0, false
	}
	return int(binary.BigEndian.Uint16(header[fixedLen-2:])), true
}

// source refuses a client that has no IP address, which would otherwise gain the proxy's rights.
func source(header []byte, peer netip.AddrPort) (netip.AddrPort, error) {
	command, family, body := header[len(signature)], header[len(signature)+1]>>4, header[fixedLen:]
	size := 4
	if family == familyIPv6 {
		size = 16
	}
	switch {
	case command == commandLocal:
		return peer, nil
	case command != commandProxy, family != familyIPv4 && family != familyIPv6, len(body) < 2*size+4:
		return peer, ErrHeader
	}
	addr, _ := netip.AddrFromSlice(body[:size]) // the size is right
	return netip.AddrPortFrom(addr.Unmap(), binary.BigEndian.Uint16(body[2*size:])), nil
}
