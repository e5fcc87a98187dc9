package cache

import (
	"bytes"
	"fmt"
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
	store   *store
	limit   int
	evicts  bool
	entries map[string]entry
	lost    int // entries that the store has been seen to evict
}

func (m *model) put(e entry) {
	m.store.put(e, nil)
	m.entries[string(e.key)] = e
	if _, size := m.store.usage(); size > m.limit {
		m.Fatalf("the store takes %d bytes of %d", size, m.limit)
	}
}

func (m *model) compare(got entry) {
	if want, ok := m.entries[string(got.key)]; !ok || !bytes.Equal(got.value, want.value) || got.lease != want.lease {
		m.Fatalf("%s has %d bytes under %v; want %d under %v (present: %t)", got.key, len(got.value), got.lease, len(want.value), want.lease, ok)
	}
}

func (m *model) get(key cachekey.Key) {
	if got := m.store.get(key); got.key != nil {
		m.compare(got)
	} else if _, ok := m.entries[string(key)]; ok {
		m.lost++
		delete(m.entries, string(key)) // it must not come back
	}
}

// flush deletes the keys that end in a digit, while other work goes on.
func (m *model) flush(digit byte, work func()) {
	unwanted := func(e entry) bool { return e.key[len(e.key)-1] == digit }
	maps.DeleteFunc(m.entries, func(_ string, e entry) bool { return unwanted(e) })
	m.store.flush(unwanted, func() {
		for range 200 {
			work()
		}
	})
}

// scan checks that a scan meets each key once, while other work goes on.
func (m *model) scan(work func()) {
	before, seen := maps.Clone(m.entries), map[string]bool{}
	for e := range m.store.all() {
		if seen[string(e.key)] {
			m.Fatalf("a scan met %s twice", e.key)
		}
		seen[string(e.key)] = true
		m.compare(e)
		work()
	}
	for key, e := range before {
		// A key may have been evicted, and put again behind the scan.
		unchanged := m.entries[key].lease == e.lease || !m.evicts
		if !seen[key] && unchanged && m.store.get(e.key).key != nil {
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
		for at, e := range v.log(sh.end()) {
			var f found
			if _, t := m.store.locate(e.key); sh.find(t, e.key, &f) && f.place() == at {
				keys++
			} else {
				dead += e.size()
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
				m := &model{T: t, store: newStore(tc.limit), limit: tc.limit, evicts: tc.evicts, entries: map[string]entry{}}
				for i := range m.store.shards {
					m.store.shards[i].publish(func(v *view) { v.start = placeMask + 1 - 20*maxSegment }) // what a slot holds of a place soon wraps
				}
				var now uint32
				work := func() {
					key, size := fmt.Append(nil, random.IntN(tc.keys)), tc.usual
					if random.IntN(tc.oneIn) == 0 {
						size = tc.rare
					}
					if now++; random.IntN(2) == 0 {
						m.get(key)
						return
					}
					value := make([]byte, random.IntN(size))
					_, _ = source.Read(value)
					m.put(entry{key, value, lease.Lease{Start: now, TTL: random.Uint32N(5000)}})
				}
				for round := range 6 {
					for range 4000 {
						work()
					}
					m.flush('0'+byte(random.IntN(10)), work)
					m.scan(work)
					m.audit()
					if round == 0 {
						m.store.clear()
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
	s, random := newStore(minShard*2-1), rand.New(rand.NewPCG(1, 2))
	put := func(i int) { s.put(entry{fmt.Append(nil, i), make([]byte, 20), lease.Lease{}}, nil) }
	for i := range keys {
		put(i)
	}
	_, fresh := s.usage()
	for range 10 * keys {
		put(random.IntN(keys))
		if _, size := s.usage(); size > fresh+fresh/deadShare+2*maxSegment {
			t.Fatalf("entries that took %d bytes have come to take %d", fresh, size)
		}
	}
}

func TestAReaderFindsAKeyWhateverWritersDo(t *testing.T) {
	const lasting = 50
	s := newStore(2 * minShard) // which has room for all
	put := func(key []byte, n int) { s.put(entry{key, bytes.Repeat(key, n), lease.Lease{TTL: uint32(n)}}, nil) }
	check := func(e entry) {
		if !bytes.Equal(e.value, bytes.Repeat(e.key, int(e.lease.TTL))) {
			t.Errorf("%s has the value %q", e.key, e.value)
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
					s.flush(func(e entry) bool { return e.key[0] == 'p' }, func() {})
				}
			}
		})
	}
	readers.Go(func() {
		for i := 0; !done.Load() && !t.Failed(); i++ {
			e := s.get(fmt.Appendf(nil, "lasting%d", i%lasting))
			if check(e); e.key == nil {
				t.Errorf("key %d was not found", i%lasting)
			}
		}
	})
	readers.Go(func() {
		for !done.Load() && !t.Failed() {
			met := 0
			for e := range s.all() {
				if check(e); e.key[0] == 'l' {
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
