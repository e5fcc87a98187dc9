package replycache

import (
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/lease"
)

// shards holds one epoch's replies. There are many shards, so that writers seldom meet, and so that
// no table has more than a few thousand replies to move when it grows.
type shards struct {
	epoch   Epoch
	tables  []atomic.Pointer[table] // nil while empty; they seldom change, so they may share cache lines
	writers []writer                // one for each table
}

// A writer is what it takes to change one table.
type writer struct {
	mu           sync.Mutex // guards all below
	count, bytes int
	nextEviction uint64 // a slot, by a count that goes round the table
	_            [32]byte
}

// A table is a hash table in which a key may lie in any of the few slots from the one that its hash names.
type table []atomic.Pointer[reply]

// A reply never changes.
type reply struct {
	hash   uint64
	lease  lease.Lease
	keyLen int
	bytes  []byte // the key, then the value
}

const (
	minShard      = 128 << 10 // which has room for the largest reply
	maxShards     = 256
	probes        = 8
	minSlots      = 64
	replyOverhead = 48 + 4*8 // a reply's struct, and its share of the slots
)

func (r *reply) size() int { return replyOverhead + cap(r.bytes) }

func (r *reply) has(hash uint64, key cachekey.Key) bool {
	return r != nil && r.hash == hash && string(r.bytes[:r.keyLen]) == string(key)
}

func newShards(epoch Epoch, count int) *shards {
	return &shards{epoch, make([]atomic.Pointer[table], count), make([]writer, count)}
}

// of returns the number of a shard, from the half of the hash that does not choose the slot.
func (s *shards) of(hash uint64) uint64 { return hash >> 32 * uint64(len(s.tables)) >> 32 }

func (t table) slot(at uint64) *atomic.Pointer[reply] { return &t[at&uint64(len(t)-1)] }

func (rs *Replies) get(key cachekey.Key) (value []byte, l lease.Lease) {
	s, hash := rs.current.Load(), maphash.Bytes(rs.seed, key)
	if t := s.tables[s.of(hash)].Load(); t != nil {
		for i := range uint64(probes) {
			if r := t.slot(hash + i).Load(); r.has(hash, key) {
				return r.bytes[r.keyLen:], r.lease
			}
		}
	}
	return nil, lease.Lease{}
}

// put keeps a reply, unless its epoch is over. If that ends meanwhile, the reply goes with its shards.
func (rs *Replies) put(epoch Epoch, key cachekey.Key, value []byte, l lease.Lease) {
	r := &reply{maphash.Bytes(rs.seed, key), l, len(key), append(append(make([]byte, 0, len(key)+len(value)), key...), value...)}
	s := rs.current.Load()
	if s.epoch != epoch || r.size() > rs.shardLimit {
		return
	}
	w, published := &s.writers[s.of(r.hash)], &s.tables[s.of(r.hash)]
	w.mu.Lock()
	defer w.mu.Unlock()
	var t table
	if current := published.Load(); current != nil {
		t = *current
	}
	for w.bytes+r.size() > rs.shardLimit {
		w.nextEviction++
		w.replace(t.slot(w.nextEviction), nil)
	}
	if w.count >= len(t)/3 {
		t = w.resized(t, l.Start)
		published.Store(new(t))
	}
	w.replace(t.place(r), r)
}

// place returns the slot with the same key, or else a free one, or else one to give up.
func (t table) place(r *reply) *atomic.Pointer[reply] {
	choice := t.slot(r.hash)
	for i := uint64(probes); i > 0; i-- {
		switch slot := t.slot(r.hash + i - 1); {
		case slot.Load() == nil:
			choice = slot
		case slot.Load().has(r.hash, r.bytes[:r.keyLen]):
			return slot
		}
	}
	return choice
}

func (w *writer) replace(slot *atomic.Pointer[reply], r *reply) {
	if old := slot.Swap(r); old != nil {
		w.count, w.bytes = w.count-1, w.bytes-old.size()
	}
	if r != nil {
		w.count, w.bytes = w.count+1, w.bytes+r.size()
	}
}

// resized returns a table of the replies that have not expired, which they fill no more than a quarter of.
func (w *writer) resized(old table, now uint32) table {
	live := make([]*reply, 0, w.count)
	for i := range old {
		if r := old[i].Load(); r != nil && r.lease.Left(now) > 0 {
			live = append(live, r)
		}
	}
	slots := minSlots
	for slots < 4*len(live) {
		slots *= 2
	}
	t := make(table, slots)
	w.count, w.bytes = 0, 0
	for _, r := range live {
		w.replace(t.place(r), r)
	}
	return t
}
