package tsig

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/miekg/dns"
	"golang.org/x/crypto/cryptobyte"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone/record"
)

// A signature is a TSIG record (RFC 8945 §4.2).
type signature struct {
	key, algorithm dnswire.Name
	time           uint64
	fudge          uint16
	mac            []byte
	originalID     uint16
	rcode          uint16
	other          []byte
}

var errMalformed = errors.New("malformed or misplaced TSIG record")

// split parts a message into its signature, if it has one, and the bytes that were signed.
func split(wire []byte) (message []byte, sig *signature, err error) {
	s, err := record.Read(wire)
	if err != nil {
		return nil, nil, err
	}
	all := slices.Concat(s.Answer, s.Authority, s.Additional)
	i := slices.IndexFunc(all, func(r record.Record) bool { return r.Type == dns.TypeTSIG })
	if i < 0 {
		return wire, nil, nil
	}
	sig, ok := parseSignature(all[i])
	if !ok || i != len(all)-1 || len(s.Additional) == 0 {
		return nil, nil, errMalformed
	}
	message = slices.Clone(wire[:all[i].Offset])
	binary.BigEndian.PutUint16(message, sig.originalID)
	binary.BigEndian.PutUint16(message[10:], uint16(len(s.Additional)-1))
	return message, sig, nil
}

// Strip returns a message as it was before it was signed, but under the ID that it has now. One that has
// no sound signature comes back as it is.
func Strip(wire []byte) []byte {
	message, sig, _ := split(wire)
	if sig == nil {
		return wire
	}
	copy(message, wire[:2])
	return message
}

func parseSignature(r record.Record) (*signature, bool) {
	algorithm, rest, ok := dnswire.CutName(r.Data)
	sig, s := &signature{key: r.Name, algorithm: algorithm}, cryptobyte.String(rest)
	return sig, ok && r.Class == dns.ClassANY && r.TTL == 0 &&
		s.ReadUint48(&sig.time) && s.ReadUint16(&sig.fudge) && s.ReadUint16LengthPrefixed((*cryptobyte.String)(&sig.mac)) &&
		s.ReadUint16(&sig.originalID) && s.ReadUint16(&sig.rcode) &&
		s.ReadUint16LengthPrefixed((*cryptobyte.String)(&sig.other)) && s.Empty()
}

// appendTo adds the record to a packed message.
func (sig *signature) appendTo(wire []byte) []byte {
	rdata := putSized(append([]byte(sig.algorithm), sig.timers()...), sig.mac)
	rdata = putSized(put16(put16(rdata, sig.originalID), sig.rcode), sig.other)
	binary.BigEndian.PutUint16(wire[10:], binary.BigEndian.Uint16(wire[10:])+1)
	wire = put16(put16(append(wire, sig.key...), dns.TypeTSIG), dns.ClassANY)
	return putSized(append(wire, 0, 0, 0, 0), rdata)
}

func (sig *signature) timers() []byte { return put16(put48(sig.time), sig.fudge) }

// variables returns the fields that the first signature in each direction covers (RFC 8945 §4.3.3).
func (sig *signature) variables() []byte {
	b := append(put16([]byte(sig.key), dns.ClassANY), 0, 0, 0, 0)
	b = append(append(b, sig.algorithm...), sig.timers()...)
	return putSized(put16(b, sig.rcode), sig.other)
}

func put16(dst []byte, v uint16) []byte { return binary.BigEndian.AppendUint16(dst, v) }

func put48(v uint64) []byte { return binary.BigEndian.AppendUint64(nil, v)[2:] }

func putSized(dst, b []byte) []byte { return append(put16(dst, uint16(len(b))), b...) }
