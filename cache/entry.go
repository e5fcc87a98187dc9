package cache

import (
	"encoding/binary"

	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/lease"
)

// An entry is what the store keeps for one key. In a segment it is the lengths of its key and its value and its
// TTL as varints, the start of its lease in four bytes, the key and the value. Those bytes never change.
type entry struct {
	key   cachekey.Key // never empty
	value []byte
	lease lease.Lease
}

const maxEntry = 1 << 20

var le = binary.LittleEndian

func (e entry) appendHeader(dst []byte) []byte {
	dst = encoder(dst).number(len(e.key)).number(len(e.value))
	return le.AppendUint32(binary.AppendUvarint(dst, uint64(e.lease.TTL)), e.lease.Start)
}

func (e entry) appendTo(dst []byte) []byte {
	return append(append(e.appendHeader(dst), e.key...), e.value...)
}

func (e entry) size() int {
	var header [3*binary.MaxVarintLen32 + 4]byte
	return len(e.appendHeader(header[:0])) + len(e.key) + len(e.value)
}

// entryAt returns the entry that b starts with, and its size. The entry shares b's bytes.
func entryAt(b []byte) (e entry, size int) {
	var numbers [3]uint64
	for i := range numbers {
		n, length := binary.Uvarint(b[size:])
		numbers[i], size = n, size+length
	}
	key := size + 4
	value := key + int(numbers[0])
	end := value + int(numbers[1])
	return entry{b[key:value:value], b[value:end:end], lease.Lease{Start: le.Uint32(b[size:]), TTL: uint32(numbers[2])}}, end
}
