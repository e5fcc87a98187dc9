// Package replycache keeps whole replies as they go on the wire, so that answering a repeated query is a
// copy and a patch, with no lock and no allocation.
//
// A reply may draw on any name and any rule, so whatever outdates one drops them all.
// Start at [Replies.Append].
package replycache

import (
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/wire/lease"
	"github.com/sottodns/sotto/internal/wire/store"
)

// Share returns how much of a cache's size to give to packed replies. Any of them can be made again from the
// cache in microseconds, so only the popular ones are worth their room.
func Share(size int64) int64 { return min(size/8, 128<<20) }

// Replies holds packed replies within a number of bytes. It is safe for concurrent use.
type Replies struct {
	covert  dnswire.Covert
	size    int
	current atomic.Pointer[epochReplies]
}

type epochReplies struct {
	epoch Epoch
	store *store.Store
}

// New returns room for size bytes of replies, which refuses any that has a covert record.
func New(size int64, covert dnswire.Covert) *Replies {
	rs := &Replies{covert: covert, size: int(size)}
	rs.current.Store(&epochReplies{0, store.New(rs.size)})
	return rs
}

// Bytes returns the memory in use.
func (rs *Replies) Bytes() int64 {
	_, bytes := rs.current.Load().store.Usage()
	return int64(bytes)
}

// An Epoch counts the calls of [Replies.Forget]. Take it before starting on the
// reply, so that one which a flush or a reload overtook is never served.
type Epoch uint32

// Epoch returns the current epoch.
func (rs *Replies) Epoch() Epoch { return rs.current.Load().epoch }

// Forget drops every reply at once, by starting a new epoch. Call it after the change that outdates them.
func (rs *Replies) Forget() {
	for {
		if old := rs.current.Load(); rs.current.CompareAndSwap(old, &epochReplies{old.epoch + 1, store.New(rs.size)}) {
			return
		}
	}
}

// An Audience is clients who all get the same replies. No reply passes from one to another.
type Audience uint32

var be = binary.BigEndian

// replyKey takes all of a query that bears on the records in its reply.
func replyKey(buf *cachekey.Buffer, to Audience, q *dnswire.Query) cachekey.Key {
	return cachekey.Make(buf, 0, q.Name(), q.Type, cachekey.Variant{CD: q.Flags.Has(dnswire.CD), DO: q.EDNS.DO, Partition: uint32(to)})
}

// Put keeps a whole reply to q, without its OPT record, for ttl seconds. No record in it may have a
// lower TTL than that.
func (rs *Replies) Put(to Audience, q *dnswire.Query, m dnswire.Message, epoch Epoch, ttl uint32, now time.Time) {
	for _, section := range [...][]dnswire.RRset{m.Answer, m.Authority, m.Additional} {
		if _, covert := rs.covert.Strip(section); covert > 0 {
			return
		}
	}
	m.EDNS = nil
	wire, records := m.Append(make([]byte, 0, 512)), dnswire.HeaderLen+len(q.Spelled)+4
	if ttl == 0 || len(wire) > 1<<15 {
		return
	}
	offsets := ttlOffsets(wire, records)
	if len(offsets) > 255 {
		return
	}
	// The value is the count of the TTLs and their offsets among the records, then the header and the records.
	value := append(make([]byte, 0, 1+2*len(offsets)+len(wire)), byte(len(offsets)))
	for _, offset := range offsets {
		value = be.AppendUint16(value, offset-uint16(records))
	}
	value = append(append(value, wire[:dnswire.HeaderLen]...), wire[records:]...)
	var buf cachekey.Buffer
	if current := rs.current.Load(); current.epoch == epoch { // if that ends meanwhile, the reply goes with its store
		current.store.Put(store.Entry{Key: replyKey(&buf, to, q), Value: value, Lease: lease.New(ttl, now)}, nil)
	}
}

// ttlOffsets lists where the TTLs lie in a sound message, whose records start at off.
func ttlOffsets(wire []byte, off int) (offsets []uint16) {
	var owner [layout.MaxName]byte
	for {
		_, fixed, err := layout.AppendName(owner[:0], wire, off) // then type, class, TTL and length
		if err != nil {
			return offsets
		}
		offsets, off = append(offsets, uint16(fixed+4)), fixed+10+int(be.Uint16(wire[fixed+8:]))
	}
}

// Append appends the reply to q, if there is one, with the query's ID and spelling and with its TTLs
// aged. The flags are as they were put. It allocates nothing if dst has room.
func (rs *Replies) Append(dst []byte, to Audience, q *dnswire.Query, now time.Time) (_ []byte, ok bool) {
	var buf cachekey.Buffer
	value, l := rs.current.Load().store.Get(replyKey(&buf, to, q))
	left := l.Left(lease.Seconds(now))
	if left <= 0 {
		return dst, false
	}
	age := l.TTL - uint32(left)
	offsets, wire := value[1:1+2*int(value[0])], value[1+2*int(value[0]):]
	dst = append(append(be.AppendUint16(dst, q.ID), wire[2:dnswire.HeaderLen]...), q.Spelled...)
	dst = be.AppendUint16(be.AppendUint16(dst, q.Type), q.Class)
	base, records := len(dst), wire[dnswire.HeaderLen:]
	dst = append(dst, records...)
	for ; len(offsets) > 0; offsets = offsets[2:] {
		at := int(be.Uint16(offsets))
		be.PutUint32(dst[base+at:], be.Uint32(records[at:])-age) // to read the fresh copy would stall the processor
	}
	return dst, true
}
