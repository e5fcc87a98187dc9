// Package replycache keeps whole replies as they go on the wire, so that answering a repeated query is a
// copy and a patch, with no lock and no allocation.
//
// A reply may draw on any name and any rule, so whatever outdates one drops them all.
// Start at [Replies.Append].
package replycache

import (
	"encoding/binary"
	"hash/maphash"
	"sync/atomic"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/wire/lease"
)

// Share returns how much of a cache's size to give to packed replies. They hold pointers, so there is
// a ceiling on what they can cost the collector.
func Share(size int64) int64 { return min(size/8, 128<<20) }

// Replies holds packed replies within a number of bytes. It is safe for concurrent use.
//
// A reader takes no lock and writes nothing, so cores that answer from it never slow each other. That
// rules out counting reads; but any reply can be made again from the cache in microseconds, so it
// matters little which ones are dropped.
type Replies struct {
	covert     dnswire.Covert
	seed       maphash.Seed
	shardLimit int // in bytes
	current    atomic.Pointer[shards]
}

// New returns room for size bytes of replies, which refuses any that has a covert record.
func New(size int64, covert dnswire.Covert) *Replies {
	count := min(max(size/minShard, 1), maxShards)
	rs := &Replies{covert: covert, seed: maphash.MakeSeed(), shardLimit: int(size / count)}
	rs.current.Store(newShards(0, int(count)))
	return rs
}

// Bytes returns the memory in use.
func (rs *Replies) Bytes() (bytes int64) {
	writers := rs.current.Load().writers
	for i := range writers {
		writers[i].mu.Lock()
		bytes += int64(writers[i].bytes)
		writers[i].mu.Unlock()
	}
	return bytes
}

// An Epoch counts the calls of [Replies.Forget]. Take it before starting on the
// reply, so that one which a flush or a reload overtook is never served.
type Epoch uint32

// Epoch returns the current epoch.
func (rs *Replies) Epoch() Epoch { return rs.current.Load().epoch }

// Forget drops every reply at once, by starting a new epoch. Call it after the change that outdates them.
func (rs *Replies) Forget() {
	for {
		if old := rs.current.Load(); rs.current.CompareAndSwap(old, newShards(old.epoch+1, len(old.tables))) {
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
	// The value is the count and offsets of the TTLs, the header, and what follows the question.
	value := append(make([]byte, 0, 1+2*len(offsets)+len(wire)), byte(len(offsets)))
	for _, offset := range offsets {
		value = be.AppendUint16(value, offset)
	}
	value = append(append(value, wire[:dnswire.HeaderLen]...), wire[records:]...)
	var buf cachekey.Buffer
	rs.put(epoch, replyKey(&buf, to, q), value, lease.New(ttl, now))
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
	value, l := rs.get(replyKey(&buf, to, q))
	left := l.Left(lease.Seconds(now))
	if left <= 0 {
		return dst, false
	}
	age := l.TTL - uint32(left)
	base, offsets, wire := len(dst), value[1:1+2*int(value[0])], value[1+2*int(value[0]):]
	dst = append(append(be.AppendUint16(dst, q.ID), wire[2:dnswire.HeaderLen]...), q.Spelled...)
	dst = append(be.AppendUint16(be.AppendUint16(dst, q.Type), q.Class), wire[dnswire.HeaderLen:]...)
	for ; len(offsets) > 0; offsets = offsets[2:] {
		ttl := dst[base+int(be.Uint16(offsets)):]
		be.PutUint32(ttl, be.Uint32(ttl)-age)
	}
	return dst, true
}
