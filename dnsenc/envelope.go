package dnsenc

import (
	"cmp"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// A Method is the way in which a packet carries a sealed message.
type Method uint8

// The draft's two methods.
const (
	Method1 Method = 1 // in an EDNS option of a TXT query under [Zone] (§2.2.1)
	Method2 Method = 2 // after a header with the opcode ENCRYPT (§2.2.2)
)

// Zone is dnsenc.arpa., under which the questions of method 1 lie.
const Zone dnswire.Name = "\x06dnsenc\x04arpa\x00"

const (
	encryptFlags = dnswire.Flags(dnswire.OpcodeEncrypt << 11)

	queryBlock    = 128 // RFC 8467 §4.1
	responseBlock = 468
)

var (
	// ErrBadCrypt means that the server lacks the key, or that the query does not open under it.
	ErrBadCrypt = errors.New("the server could not open the sealed query (BADCRYPT)")
	// ErrNotSealed means that a packet is not an envelope of either method.
	ErrNotSealed = errors.New("the query is not sealed")
	// ErrMalformed means that an envelope, or the query inside it, breaks the protocol's rules.
	ErrMalformed = errors.New("malformed sealed query")
)

// A body is what both methods carry in both directions: a key identifier, an encapsulation (in
// queries only), a nonce, and the encrypted message. The identifier is the cipher's associated data.
type body []byte

func bodyLen(encapsulation, message int) int {
	return idLen + encapsulation + nonceLen + message + tagLen
}

func sealBody(aead cipher.AEAD, keyID uint32, encapsulation, message []byte) body {
	b := binary.BigEndian.AppendUint32(make([]byte, 0, bodyLen(len(encapsulation), len(message))), keyID)
	b = append(b, encapsulation...)
	// Even a one-time key needs a random nonce: a replayed query makes the server use it twice.
	nonce := b[len(b) : len(b)+nonceLen]
	rand.Read(nonce)
	return aead.Seal(b[:len(b)+nonceLen], nonce, message, b[:idLen])
}

func (b body) keyID() uint32 { return binary.BigEndian.Uint32(b) }

func (b body) open(aead cipher.AEAD, encapsulationLen int) (message []byte, ok bool) {
	if len(b) < bodyLen(encapsulationLen, 0) {
		return nil, false
	}
	sealed := b[idLen+encapsulationLen:]
	message, err := aead.Open(nil, sealed[:nonceLen], sealed[nonceLen:], b[:idLen])
	return message, err == nil
}

// optionBody finds the body of method 1.
func optionBody(edns *dnswire.EDNS) (body, error) {
	data, ok := edns.Option(dnswire.OptionDNSENC)
	if !ok {
		return nil, ErrNotSealed
	}
	isBody := func(o dnswire.Option) bool { return o.Code == dnswire.OptionDNSENC }
	if first := slices.IndexFunc(edns.Options, isBody); len(data) < idLen || slices.ContainsFunc(edns.Options[first+1:], isBody) {
		return nil, ErrMalformed
	}
	return data, nil
}

// framedBody finds the body of method 2. The length in the header leaves out the key identifier.
func framedBody(wire []byte) (body, error) {
	if len(wire) != dnswire.HeaderLen+idLen+int(binary.BigEndian.Uint16(wire[4:])) {
		return nil, ErrMalformed
	}
	return wire[dnswire.HeaderLen:], nil
}

// An outerPacket is the part of a packet that lies outside the seal.
type outerPacket struct {
	method   Method
	id       uint16
	flags    dnswire.Flags    // method 1 only, like those below
	question []byte           // in wire form
	options  []dnswire.Option // besides the body
	udpSize  uint16           // the sender's; zero: [dnswire.UDPSize]
}

func (c *outerPacket) len() int {
	if c.method == Method2 {
		return dnswire.HeaderLen
	}
	const bodyOptionHeader = 4
	return dnswire.HeaderLen + len(c.question) + (&dnswire.EDNS{Options: c.options}).Len() + bodyOptionHeader
}

// wrap appends the packet that carries b.
func (c *outerPacket) wrap(dst []byte, b body) []byte {
	base := len(dst)
	dst = put16(slices.Grow(dst, c.len()+len(b)), int(c.id))
	if c.method == Method2 {
		dst = put16(put16(dst, int(c.flags&dnswire.QR|encryptFlags)), len(b)-idLen)
		return append(append(dst, 0, 0, 0, 0, 0, 0), b...)
	}
	dst = append(append(put16(dst, int(c.flags)), 0, 1, 0, 0, 0, 0, 0, 0), c.question...)
	options := append(make([]dnswire.Option, 0, 4), dnswire.Option{Code: dnswire.OptionDNSENC, Data: b})
	edns := dnswire.EDNS{Size: cmp.Or(c.udpSize, dnswire.UDPSize), Options: append(options, c.options...)}
	return edns.Append(dst, base, dns.RcodeSuccess)
}

// rawQuestion returns the question section of a packet that q has read.
func rawQuestion(wire []byte, q *dnswire.Query) []byte {
	return wire[dnswire.HeaderLen:][:len(q.Spelled)+4]
}
