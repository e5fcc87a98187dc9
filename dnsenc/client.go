package dnsenc

import (
	"cmp"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/layout"
)

var (
	// ErrMismatch means that a packet is not the reply to the query, or does not open. Anyone could
	// have sent it, so on UDP the wait goes on.
	ErrMismatch = errors.New("the reply does not belong to the sealed query")
	// ErrTruncated means that the query must be sealed again and sent by TCP.
	ErrTruncated = errors.New("the reply to the sealed query is truncated")
)

// An UnsealedError is a reply in clear text. It is a failed attempt, and never a reason to ask in
// clear text.
type UnsealedError struct{ Rcode int }

func (e *UnsealedError) Error() string {
	return "the server answered a sealed query with an unsealed " + dnswire.RcodeString(e.Rcode)
}

// An Encapsulation is a secret that only the holder of one NSK can recover. Making one is the costly
// step. It may seal many queries, concurrently too, but an observer can tell that they share a sender.
type Encapsulation struct {
	keyID    uint32
	bytes    []byte
	cipher   cipher.AEAD
	response Scheme
}

// Encapsulate makes a new secret for the server that holds k.
func (k *NSK) Encapsulate() (*Encapsulation, error) {
	encapsulate, response, err := k.sealers()
	if err != nil {
		return nil, err
	}
	secret, encapsulation, err := encapsulate()
	if err != nil {
		return nil, err
	}
	aead, err := AES256.newCipher(secret)
	if err != nil {
		return nil, err
	}
	return &Encapsulation{k.ID, encapsulation, aead, response}, nil
}

// An Exchange is one sealed query, and the key to its response. A retry takes a new one.
type Exchange struct {
	outerPacket outerPacket
	query       []byte
	question    dnswire.Question
	class       uint16
	keyID       uint32
	cipher      cipher.AEAD
}

// Seal adds a new response key and padding to a copy of inner, and seals that. The outer options,
// such as a cookie, travel in clear text; method 2 has no room for them and leaves them out.
func (e *Encapsulation) Seal(inner *dnswire.Message, m Method, outer ...dnswire.Option) (*Exchange, error) {
	if m != Method1 && m != Method2 {
		return nil, fmt.Errorf("there is no method %d: use 1 or 2", m)
	}
	if err := layout.CheckName(inner.Question.Name); inner.Question.Name != "" && err != nil {
		return nil, err
	}
	var random [idLen + secretLen]byte
	rand.Read(random[:])
	key := NSK{ID: binary.BigEndian.Uint32(random[:]), Scheme: e.response, Key: random[idLen:]}
	aead, err := key.Scheme.newCipher(key.Key)
	if err != nil {
		return nil, err
	}
	x := &Exchange{
		outerPacket: outerPacket{method: m, id: inner.ID, flags: inner.Flags & dnswire.RD, options: outer},
		question:    inner.Question, class: cmp.Or(inner.Class, dns.ClassINET),
		keyID: key.ID, cipher: aead,
	}
	if m == Method1 {
		x.outerPacket.question = nonceQuestion()
	}
	if inner.EDNS != nil {
		x.outerPacket.udpSize = inner.EDNS.Size
	}
	b := sealBody(e.cipher, e.keyID, e.bytes, packInner(inner, key.RDATA()))
	if x.outerPacket.len()+len(b) > dns.MaxMsgSize {
		return nil, errors.New("the query is too large to seal")
	}
	x.query = x.outerPacket.wrap(nil, b)
	return x, nil
}

// packInner writes the response key itself, because its class is IN whatever the question's (§3.1.1).
func packInner(inner *dnswire.Message, responseKey []byte) []byte {
	m := *inner
	m.EDNS = nil
	wire := append(m.Append(make([]byte, 0, 2*queryBlock)), dnswire.Root...)
	wire = append(put16(put16(wire, int(dnswire.TypeNSK)), dns.ClassINET), 0, 0, 0, 0)
	wire = append(put16(wire, len(responseKey)), responseKey...)
	binary.BigEndian.PutUint16(wire[10:], binary.BigEndian.Uint16(wire[10:])+1)

	edns := dnswire.EDNS{Size: dnswire.UDPSize}
	if inner.EDNS != nil {
		edns = *inner.EDNS
		edns.Options = slices.DeleteFunc(slices.Clone(edns.Options), isPadding)
	}
	return dnswire.Pad(edns.Append(wire, 0, dns.RcodeSuccess), queryBlock, dns.MaxMsgSize)
}

func isPadding(o dnswire.Option) bool { return o.Code == dns.EDNS0PADDING }

// nonceQuestion makes a question that no cache on the way has seen (§2.2.1).
func nonceQuestion() []byte {
	const alphabet, length = "abcdefghijklmnopqrstuvwxyz234567", 16
	q := make([]byte, 1+length, 1+length+len(Zone)+4)
	rand.Read(q)
	for i, c := range q {
		q[i] = alphabet[int(c)%len(alphabet)]
	}
	q[0] = length
	return put16(put16(append(q, Zone...), int(dns.TypeTXT)), dns.ClassINET)
}

// Query returns the packet to send. One that is longer than [dnswire.UDPSize] must go by TCP.
func (x *Exchange) Query() []byte { return x.query }

// Open returns the response inside a reply, which the caller has seen come from the server's address.
// The response shares no memory with reply. Besides a malformed response, the errors are
// [ErrMismatch], [ErrTruncated], [ErrBadCrypt] and [*UnsealedError].
func (x *Exchange) Open(reply []byte) (*dnswire.Message, error) {
	if len(reply) < dnswire.HeaderLen || binary.BigEndian.Uint16(reply) != x.outerPacket.id || !flagsOf(reply).Has(dnswire.QR) {
		return nil, ErrMismatch
	}
	b, err := x.unwrap(reply)
	if err != nil {
		return nil, err
	}
	wire, ok := b.open(x.cipher, 0)
	if !ok || b.keyID() != x.keyID {
		return nil, ErrMismatch
	}
	m, err := dnswire.Parse(wire)
	switch {
	case m == nil || m.ID != x.outerPacket.id || !m.Flags.Has(dnswire.QR) || m.Question != x.question || m.Class != x.class:
		return nil, ErrMismatch
	case m.Flags.Has(dnswire.TC):
		return nil, ErrTruncated
	case err != nil:
		return nil, fmt.Errorf("the sealed response is malformed: %w", err)
	}
	return m, nil
}

func (x *Exchange) unwrap(reply []byte) (body, error) {
	if x.outerPacket.method == Method2 {
		return unwrapFramed(reply)
	}
	m, err := dnswire.Parse(reply)
	if m == nil {
		return nil, ErrMismatch
	}
	name := x.outerPacket.question[:len(x.outerPacket.question)-4]
	switch asked := string(m.Question.Name) == string(name) && m.Question.Type == dns.TypeTXT && m.Class == dns.ClassINET; {
	case m.Question.Name == "" && m.Rcode != dns.RcodeSuccess:
		return nil, unsealed(m) // a server that can't read a query may not repeat its question
	case !asked:
		return nil, ErrMismatch
	case m.Flags.Has(dnswire.TC):
		return nil, ErrTruncated
	case err != nil:
		return nil, ErrMismatch
	}
	b, err := optionBody(m.EDNS)
	switch {
	case errors.Is(err, ErrNotSealed) || m.Rcode != dns.RcodeSuccess:
		return nil, unsealed(m)
	case err != nil:
		return nil, ErrMismatch
	}
	return b, nil
}

func unwrapFramed(reply []byte) (body, error) {
	flags, rcode := flagsOf(reply), int(reply[3]&0xF)
	// An error is an ordinary message with no question, so the place of the length reads 0.
	if rcode != dns.RcodeSuccess || binary.BigEndian.Uint16(reply[4:]) == 0 {
		m, err := dnswire.Parse(reply)
		if err != nil {
			m = &dnswire.Message{Flags: flags, Rcode: rcode}
		}
		return nil, unsealed(m)
	}
	b, err := framedBody(reply)
	if err != nil || flags.Opcode() != dnswire.OpcodeEncrypt {
		return nil, ErrMismatch
	}
	return b, nil
}

func unsealed(m *dnswire.Message) error {
	switch {
	case m.Flags.Has(dnswire.TC):
		return ErrTruncated
	case m.Rcode == dnswire.RcodeBadCrypt:
		return ErrBadCrypt
	}
	return &UnsealedError{m.Rcode}
}

func flagsOf(wire []byte) dnswire.Flags {
	return dnswire.Flags(binary.BigEndian.Uint16(wire[2:]) &^ 0xF)
}
