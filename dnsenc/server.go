package dnsenc

import (
	"cmp"
	"crypto/cipher"
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// An Envelope is a sealed query as it arrives. It shares memory with its packet.
type Envelope struct {
	outerPacket outerPacket
	body        body
	peerSize    uint16 // the most that the client takes by UDP // of method 1
}

// ParseEnvelope reads a query of either method. The error is [ErrNotSealed] or [ErrMalformed].
func ParseEnvelope(wire []byte) (*Envelope, error) {
	if len(wire) < dnswire.HeaderLen || flagsOf(wire).Has(dnswire.QR) {
		return nil, ErrMalformed
	}
	if flagsOf(wire).Opcode() == dnswire.OpcodeEncrypt {
		b, err := framedBody(wire)
		if err != nil {
			return nil, err
		}
		return &Envelope{outerPacket: outerPacket{method: Method2, id: binary.BigEndian.Uint16(wire), flags: dnswire.QR}, body: b}, nil
	}
	var q dnswire.Query
	if q.Read(wire) != nil {
		return nil, ErrMalformed
	}
	if q.Flags.Opcode() != dns.OpcodeQuery || !dnswire.Name(q.Name()).Within(Zone) {
		return nil, ErrNotSealed
	}
	b, err := optionBody(&q.EDNS)
	if err != nil {
		return nil, err
	}
	c := outerPacket{method: Method1, id: q.ID, flags: dnswire.QR | q.Flags&dnswire.RD, question: rawQuestion(wire, &q)}
	return &Envelope{c, b, q.EDNS.Size}, nil
}

// KeyID returns the identifier of the NSK that the query was sealed to.
func (e *Envelope) KeyID() uint32 { return e.body.keyID() }

// Encapsulation returns the bytes that hold the query's secret, if it was sealed to k. A server may
// remember the [Secret] under them, once a query has opened. It returns nil if the envelope is too short.
func (e *Envelope) Encapsulation(k *NSK) []byte {
	n := k.Scheme.encapsulationLen()
	if len(e.body) < bodyLen(n, 0) {
		return nil
	}
	return e.body[idLen:][:n]
}

// A Secret opens the queries that share one encapsulation. It is safe for concurrent use.
type Secret struct {
	nsk    *NSK
	cipher cipher.AEAD
}

// A Request is an opened query, and the key to seal its response. It shares memory with its packet.
type Request struct {
	outerPacket outerPacket
	query       []byte
	peerSize    uint16
	keyID       uint32
	cipher      cipher.AEAD
}

// Open decrypts and checks the query (§2.3). The error is [ErrBadCrypt] or [ErrMalformed].
func (e *Envelope) Open(s *Secret) (*Request, error) {
	wire, ok := e.body.open(s.cipher, s.nsk.Scheme.encapsulationLen())
	if !ok {
		return nil, ErrBadCrypt
	}
	var q dnswire.Query
	if q.Read(wire) != nil || q.ID != e.outerPacket.id || !isOrdinary(&q) {
		return nil, ErrMalformed
	}
	key := responseKey(wire)
	if key == nil || !slices.Contains(s.nsk.ResponseSchemes, key.Scheme) {
		return nil, ErrMalformed
	}
	aead, err := key.Scheme.newCipher(key.Key)
	if err != nil {
		return nil, ErrMalformed
	}
	r := &Request{outerPacket: e.outerPacket, query: bareQuery(wire, &q), peerSize: e.peerSize, keyID: key.ID, cipher: aead}
	if e.outerPacket.method == Method2 {
		r.peerSize = q.EDNS.Size
	}
	return r, nil
}

// isOrdinary reports whether a message is the kind of query that may be sealed.
func isOrdinary(q *dnswire.Query) bool {
	_, nested := q.EDNS.Option(dnswire.OptionDNSENC)
	nested = nested && dnswire.Name(q.Name()).Within(Zone)
	return !q.Flags.Has(dnswire.QR) && q.Flags.Opcode() == dns.OpcodeQuery && !q.TSIG && !nested &&
		q.Type != dns.TypeAXFR && q.Type != dns.TypeIXFR
}

// responseKey returns the query's one NSK record, if it has the form of §3.1.1.
func responseKey(query []byte) *NSK {
	m, err := dnswire.Parse(query)
	if err != nil {
		return nil
	}
	var keys [][]byte
	unseen := int(binary.BigEndian.Uint16(query[10:]))
	if m.EDNS != nil {
		unseen--
	}
	for _, set := range m.Additional {
		unseen -= len(set.Data) + len(set.Sigs)
		if set.Type == dnswire.TypeNSK && set.Name == dnswire.Root {
			keys = set.Data
		}
	}
	// Parse drops repeated records and other classes, among which a second key could hide.
	if len(keys) != 1 || unseen != 0 {
		return nil
	}
	k, err := ParseNSK(keys[0])
	if err != nil || k.Priority != 0 || k.Servers != dnswire.Root || len(k.ResponseSchemes) > 0 {
		return nil
	}
	return k
}

// bareQuery returns the header, the question and the OPT record, less its padding.
func bareQuery(wire []byte, q *dnswire.Query) []byte {
	bare := append(make([]byte, 0, len(wire)), wire[:dnswire.HeaderLen]...)
	clear(bare[6:])
	bare = append(bare, rawQuestion(wire, q)...)
	if !q.HasEDNS {
		return bare
	}
	q.EDNS.Options = slices.DeleteFunc(q.EDNS.Options, isPadding)
	return q.EDNS.Append(bare, 0, dns.RcodeSuccess)
}

// Query returns the inner query, without its response key and padding.
func (r *Request) Query() []byte { return r.query }

// SetUDPSize sets the largest packet that the server sends by UDP, in place of [dnswire.UDPSize].
func (r *Request) SetUDPSize(size uint16) { r.outerPacket.udpSize = size }

// Limit returns the size of the largest response that [Request.Seal] can send whole, given the same
// transport and outer options.
func (r *Request) Limit(udp bool, outer ...dnswire.Option) int {
	c, packet := r.outerPacket, dns.MaxMsgSize
	c.options = outer
	if udp {
		packet = int(max(min(r.peerSize, cmp.Or(c.udpSize, dnswire.UDPSize)), dns.MinMsgSize))
	}
	return packet - c.len() - bodyLen(0, 0)
}

// Seal appends to dst the packet that carries a packed response (§2.4), which may itself lie in the
// spare room of dst. The response is padded if its last record is an OPT record, and truncated if it
// is too large. The outer options travel in clear text, in method 1 only.
func (r *Request) Seal(dst, response []byte, udp bool, outer ...dnswire.Option) []byte {
	c, limit := r.outerPacket, r.Limit(udp, outer...)
	if len(response) > limit || len(response) < dnswire.HeaderLen {
		response = r.truncated()
	}
	c.options, c.flags = outer, c.flags|flagsOf(response)&dnswire.TC
	if len(response) > limit {
		// Two long names leave no room in 512 bytes even for the question. TC outside is enough.
		response = response[:dnswire.HeaderLen]
	}
	if len(response)%responseBlock != 0 {
		// Padding changes the OPT record, and the caller's bytes may be shared.
		response = dnswire.Pad(append(make([]byte, 0, len(response)+4+responseBlock), response...), responseBlock, limit)
	}
	return c.wrap(dst, sealBody(r.cipher, r.keyID, nil, response))
}

func (r *Request) truncated() []byte {
	var q dnswire.Query
	_ = q.Read(r.query) // Open has read it once
	m := q.Reply(dns.RcodeSuccess)
	m.Flags |= dnswire.TC
	wire := m.Append(nil)
	q.Respell(wire)
	return wire
}
