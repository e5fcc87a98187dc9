package store

import (
	"encoding/binary"

	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/lease"
)

// An Entry is what a store keeps for one key.
type Entry struct {
	Key   cachekey.Key // not empty, and no longer than a [cachekey.Buffer]
	Value []byte
	Lease lease.Lease
}

// MaxEntry is the size of the largest entry that a store takes, however large it is.
const MaxEntry = 1 << 20

// A record is an entry as it lies in a segment, with whatever follows it: the lengths of the key and of the
// value in four bytes, the lease in eight, the key and the value. It never changes.
type record []byte

const (
	headerLen  = 12
	keyLenBits = 11
)

var le = binary.LittleEndian

func (e Entry) size() int { return headerLen + len(e.Key) + len(e.Value) }

func (e Entry) appendRecord(dst []byte) []byte {
	dst = le.AppendUint32(dst, uint32(len(e.Value)<<keyLenBits|len(e.Key)))
	dst = le.AppendUint32(le.AppendUint32(dst, e.Lease.Start), e.Lease.TTL)
	return append(append(dst, e.Key...), e.Value...)
}

// exists is false in the zeros that follow a segment's last record.
func (r record) exists() bool { return len(r) > headerLen && le.Uint32(r) != 0 }

func (r record) keyEnd() int       { return headerLen + int(le.Uint32(r)%(1<<keyLenBits)) }
func (r record) size() int         { return r.keyEnd() + int(le.Uint32(r)>>keyLenBits) }
func (r record) key() cachekey.Key { return cachekey.Key(r[headerLen:r.keyEnd()]) }
func (r record) value() []byte     { return r[r.keyEnd():r.size()] }
func (r record) lease() lease.Lease {
	return lease.Lease{Start: le.Uint32(r[4:]), TTL: le.Uint32(r[8:])}
}
func (r record) entry() Entry { return Entry{r.key(), r.value(), r.lease()} }
