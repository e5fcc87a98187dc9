package cache

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/store"
)

// Most answers are one RRset with the question's name and type, signed by its zone if at all. The store
// keeps those in a short form, which leaves out what the key says: the first byte, the length of the zone's name,
// the data, and the signatures without their type and signer. The short form never leaves the store.
const shortFlag = 1 << 7

// Where an RRSIG's algorithm and signer start (RFC 4034 §3.1).
const sigAlgorithm, sigSigner = 2, 18

func isShort(a *dnswire.Answer) bool {
	if len(a.Records) != 1 || len(a.Authority) > 0 || a.Reason != nil || !a.Name.Within(a.Zone) {
		return false
	}
	set := &a.Records[0]
	return set.Name == a.Name && set.Type == a.Type && !slices.ContainsFunc(set.Sigs, func(sig []byte) bool {
		return len(sig) < sigSigner || binary.BigEndian.Uint16(sig) != a.Type || !bytes.HasPrefix(sig[sigSigner:], []byte(a.Zone))
	})
}

// storedAnswer writes an answer in the short form if it can.
func (e encoder) storedAnswer(a *dnswire.Answer) encoder {
	if !isShort(a) {
		return e.answer(a)
	}
	e = append(e, firstByte(a)|shortFlag, byte(len(a.Zone))).list(a.Records[0].Data)
	for _, sig := range a.Records[0].Sigs {
		signature := sig[sigSigner+len(a.Zone):]
		e = append(e, sig[sigAlgorithm:sigSigner]...).bytes(signature)
	}
	return e
}

// fullValue writes an entry's value as a snapshot holds it, and as a decoder reads it.
func (e encoder) fullValue(stored store.Entry) encoder {
	if table := stored.Key.Table(); table != answerTable && table != failureTable || stored.Value[0]&shortFlag == 0 {
		return append(e, stored.Value...)
	}
	d := decoder{rest: stored.Value[2:]}
	for range d.count() {
		d.bytes()
	}
	data, sigs := stored.Value[2:len(stored.Value)-len(d.rest)], 0
	for ahead := d; len(ahead.rest) > 0; sigs++ {
		ahead.take(sigSigner - sigAlgorithm)
		ahead.bytes()
	}
	name, rrtype := stored.Key.Name(), stored.Key.Type()
	zone := name[len(name)-int(stored.Value[1]):]

	e = slices.Grow(e, len(stored.Value)+8+sigs*(3+len(zone)))
	e = append(e, stored.Value[0]&^shortFlag, byte(len(zone)), 0) // the zone shares all its labels with the name
	e = append(e, 1, byte(len(name)), 0).number(int(rrtype))      // one set, at the name
	e = append(e, data...).number(sigs)
	for range sigs {
		fields, signature := d.take(sigSigner-sigAlgorithm), d.bytes()
		e = binary.BigEndian.AppendUint16(e.number(sigSigner+len(zone)+len(signature)), rrtype)
		e = append(append(append(e, fields...), zone...), signature...)
	}
	return e.number(0) // no authority
}
