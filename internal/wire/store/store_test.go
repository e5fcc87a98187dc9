package store

import (
	"bytes"
	"fmt"
	"hash/maphash"
	"maps"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/lease"
)

// A model is a map that says what a store may hold.
type model struct {
	*testing.T
	store   *Store
	limit   int
	evicts  bool
	entries map[string]Entry
	lost    int // entries that the store has been seen to evict
}

func (m *model) put(e Entry) {
	m.store.Put(e, nil)
	m.entries[string(e.Key)] = e
	if _, size := m.store.Usage(); size > m.limit {
		m.Fatalf("the store takes %d bytes of %d", size, m.limit)
	}
}

func (m *model) compare(got Entry) {
	if want, ok := m.entries[string(got.Key)]; !ok || !bytes.Equal(got.Value, want.Value) || got.Lease != want.Lease {
		m.Fatalf("%s has %d bytes under %v; want %d under %v (present: %t)", got.Key, len(got.Value), got.Lease, len(want.Value), want.Lease, ok)
	}
}

func (m *model) get(key cachekey.Key) {
	if value, l := m.store.Get(key); value != nil {
		m.compare(Entry{key, value, l})
	} else if _, ok := m.entries[string(key)]; ok {
		m.lost++
		delete(m.entries, string(key)) // it must not come back
	}
}

// flush deletes the keys that end in a digit, while other work goes on.
func (m *model) flush(digit byte, work func()) {
	unwanted := func(e Entry) bool { return e.Key[len(e.Key)-1] == digit }
	maps.DeleteFunc(m.entries, func(_ string, e Entry) bool { return unwanted(e) })
	m.store.Flush(unwanted, func() {
		for range 200 {
			work()
		}
	})
}

// scan checks that a scan meets each key once, while other work goes on.
func (m *model) scan(work func()) {
	before, seen := maps.Clone(m.entries), map[string]bool{}
	for e := range m.store.All() {
		if seen[string(e.Key)] {
			m.Fatalf("a scan met %s twice", e.Key)
		}
		seen[string(e.Key)] = true
		m.compare(e)
		work()
	}
	for key, e := range before {
		// A key may have been evicted, and put again behind the scan.
		unchanged := m.entries[key].Lease == e.Lease || !m.evicts
		if value, _ := m.store.Get(e.Key); value != nil && unchanged && !seen[key] {
			m.Fatalf("a scan missed %s", key)
		}
	}
}

// audit checks the store's accounts against its contents.
func (m *model) audit() {
	for i := range m.store.shards {
		sh, v := &m.store.shards[i], m.store.shards[i].view.Load()
		var keys, tombstones, all, dead int
		for slot := range v.index {
			if v.index.word(slot) == tombstone {
				tombstones++
			}
		}
		for _, segment := range v.segments {
			all += len(segment)
		}
		for at, r := range v.log(sh.end()) {
			if current, p := sh.current(r); current != nil && p.place() == at {
				keys++
			} else {
				dead += r.size()
			}
		}
		if got, want := [...]int{sh.keys, sh.tombstones, sh.bytes, sh.dead}, [...]int{keys, tombstones, all, dead}; got != want {
			m.Fatalf("a shard counts %v keys, tombstones, bytes and dead bytes, and has %v", got, want)
		}
	}
}

func TestStoreAgreesWithAMap(t *testing.T) {
	for _, tc := range []struct {
		name               string
		limit, keys        int
		usual, rare, oneIn int // bounds on the size of a value, and how often the second holds
		evicts             bool
	}{
		{"compaction loses nothing", 512 << 10, 150, 700, 2000, 100, false},
		{"eviction", 512 << 10, 6000, 300, 3000, 100, true},
		{"entries larger than a segment or a shard", 56 << 10, 500, 300, 60 << 10, 100, true},
		{"an index as large as the log", 56 << 10, 9000, 1, 29 << 10, 1000, true},
	} {
		for seed := range uint64(3) {
			t.Run(fmt.Sprintf("%s/seed %d", tc.name, seed), func(t *testing.T) {
				source := rand.NewChaCha8([32]byte{byte(seed)})
				random := rand.New(source)
				m := &model{T: t, store: New(tc.limit), limit: tc.limit, evicts: tc.evicts, entries: map[string]Entry{}}
				for i := range m.store.shards {
					m.store.shards[i].publish(func(v *view) { v.start = placeMask + 1 - 20*maxSegment }) // what a slot holds of a place soon wraps
				}
				var now uint32
				work := func() {
					key, size := fmt.Append(nil, random.IntN(tc.keys)), tc.usual
					if random.IntN(tc.oneIn) == 0 {
						size = tc.rare
					}
					now++
					if random.IntN(2) == 0 {
						m.get(key)
						return
					}
					value := make([]byte, random.IntN(size))
					_, _ = source.Read(value)
					m.put(Entry{key, value, lease.Lease{Start: now, TTL: random.Uint32N(5000)}})
				}
				for round := range 6 {
					for range 4000 {
						work()
					}
					m.flush('0'+byte(random.IntN(10)), work)
					m.scan(work)
					m.audit()
					if round == 0 {
						m.store.Clear()
						clear(m.entries)
					}
				}
				if evicted := m.lost > 0; evicted != tc.evicts {
					t.Errorf("%d entries were evicted", m.lost)
				}
				if m.store.shards[0].view.Load().start <= placeMask {
					t.Error("too few segments were reclaimed to test that")
				}
			})
		}
	}
}

func TestReplacedEntriesGiveBackTheirRoom(t *testing.T) {
	const keys = 5000
	s, random := New(500<<10), rand.New(rand.NewPCG(1, 2))
	put := func(i int) { s.Put(Entry{fmt.Append(nil, i), make([]byte, 20), lease.Lease{}}, nil) }
	for i := range keys {
		put(i)
	}
	_, fresh := s.Usage()
	for range 10 * keys {
		put(random.IntN(keys))
		if _, size := s.Usage(); size > fresh+fresh/deadShare+2*s.shards[0].segmentSize {
			t.Fatalf("entries that took %d bytes have come to take %d", fresh, size)
		}
	}
}

func TestAReaderFindsAKeyWhateverWritersDo(t *testing.T) {
	const lasting = 50
	s := New(512 << 10) // which has room for all
	put := func(key []byte, n int) { s.Put(Entry{key, bytes.Repeat(key, n), lease.Lease{TTL: uint32(n)}}, nil) }
	check := func(e Entry) {
		if !bytes.Equal(e.Value, bytes.Repeat(e.Key, int(e.Lease.TTL))) {
			t.Errorf("%s has the value %q", e.Key, e.Value)
		}
	}
	for i := range lasting {
		put(fmt.Appendf(nil, "lasting%d", i), 1)
	}
	var writers, readers sync.WaitGroup
	var done atomic.Bool
	for writer := range 2 {
		writers.Go(func() {
			for i := range 10_000 {
				put(fmt.Appendf(nil, "lasting%d", i%lasting), i%20)
				put(fmt.Appendf(nil, "passing%d.%d", writer, i), i%10)
				if i%500 == 0 {
					s.Flush(func(e Entry) bool { return e.Key[0] == 'p' }, func() {})
				}
			}
		})
	}
	readers.Go(func() {
		for i := 0; !done.Load() && !t.Failed(); i++ {
			e := Entry{Key: fmt.Appendf(nil, "lasting%d", i%lasting)}
			e.Value, e.Lease = s.Get(e.Key)
			check(e)
			if e.Value == nil {
				t.Errorf("key %d was not found", i%lasting)
			}
		}
	})
	readers.Go(func() {
		for !done.Load() && !t.Failed() {
			met := 0
			for e := range s.All() {
				check(e)
				if e.Key[0] == 'l' {
					met++
				}
			}
			if met != lasting {
				t.Errorf("a scan met %d of %d keys", met, lasting)
			}
		}
	})
	writers.Wait()
	done.Store(true)
	readers.Wait()
}

// The test ends only if the read does.
func TestAReadTakesNoLockAndSoonWritesNothing(t *testing.T) {
	s, key := New(64<<10), cachekey.Key("key")
	s.Put(Entry{Key: key}, nil)
	sh, tag := &s.shards[0], tagOf(maphash.Bytes(s.seed, key))
	sh.mu.Lock()
	for range maxReads {
		s.Get(key)
	}
	_, before := sh.find(tag, key)
	s.Get(key)
	if _, after := sh.find(tag, key); after.word != before.word || after.word.reads() != maxReads {
		t.Errorf("a read changed the slot from %x to %x", before.word, after.word)
	}
}
