package server

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/layout"
)

// shuffleAddresses puts the addresses that answer an A or AAAA query in random order, within a reply
// that the server has packed. Signatures cover a set in any order (RFC 4034 §6.3).
//
// A counter would be memory that cores share, whereas each thread has its own random numbers.
func shuffleAddresses(reply []byte, qtype uint16) {
	answers := int(binary.BigEndian.Uint16(reply[6:]))
	if answers < 2 || qtype != dns.TypeA && qtype != dns.TypeAAAA {
		return
	}
	// A set's records are adjacent, and all but the first have owners of one length. So the addresses
	// lie at even steps.
	var owner, first, last, size, count int
	off := layout.SkipName(reply, dnswire.HeaderLen) + 4
	for range answers {
		fixed := layout.SkipName(reply, off) // then type, class, TTL and length
		data, length := fixed+10, int(binary.BigEndian.Uint16(reply[fixed+8:]))
		if binary.BigEndian.Uint16(reply[fixed:]) == qtype && (count == 0 || repeatsOwner(reply, off, fixed, owner)) {
			if count == 0 {
				owner, first, size = off, data, length
			}
			if length != size {
				return // local data in the generic form can have any length
			}
			last = data
			count++
		} else if count > 0 {
			break
		}
		off = data + length
	}
	if count < 2 {
		return
	}
	step := (last - first) / (count - 1)
	rand.Shuffle(count, func(i, j int) {
		a, b := reply[first+i*step:][:size], reply[first+j*step:][:size]
		for k := range a {
			a[k], b[k] = b[k], a[k]
		}
	})
}

// repeatsOwner reports whether the name from start to end is a pointer to an earlier one, or a copy of it.
// A hook's answer may have the addresses of several names in a row.
func repeatsOwner(reply []byte, start, end, earlier int) bool {
	const pointer = 0xC000
	return bytes.HasPrefix(reply[earlier:], reply[start:end]) || int(binary.BigEndian.Uint16(reply[start:])) == pointer+earlier
}
