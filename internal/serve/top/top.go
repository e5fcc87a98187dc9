// Package top tells which clients and names have been busiest, from a sample of fixed size.
// It reads no clock. Start at [Sampler.Wants].
package top

import (
	"cmp"
	"maps"
	"math"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/access"
)

const (
	window = 60 // seconds that a report looks back, if the samples last

	// Each second starts by taking every event, and the odds halve after each tier of samples. So a
	// quiet server is counted exactly, and a million events cost some 500 samples.
	tier = 32

	maxAddresses = 8 // reported for one client
)

// A Sampler keeps the latest samples. Taking one neither waits nor allocates.
type Sampler struct {
	second atomic.Int64
	odds   atomic.Uint32 // one event in 2^odds is taken in that second

	mu    sync.Mutex
	taken int // in that second
	next  int
	ring  []sample
}

type sample struct {
	second  int64
	client  [16]byte
	odds    uint8
	nameLen uint8
	name    [255]byte
}

// New returns a sampler that keeps size samples, of 288 bytes each.
func New(size int) *Sampler { return &Sampler{ring: make([]sample, size)} }

// Wants reports whether to [Sampler.Add] an event. serial is its number by any counter.
func (s *Sampler) Wants(serial uint64, now time.Time) bool {
	// Multiples of the golden ratio spread evenly, and so fall in step with no pattern in the events.
	const golden = 0x9E3779B97F4A7C15
	return serial*golden <= math.MaxUint64>>s.odds.Load() || now.Unix() > s.second.Load()
}

// Add takes a sample, unless another goroutine is at the sampler. name is in wire form, and may be empty.
func (s *Sampler) Add(client netip.Addr, name []byte, now time.Time) {
	if !s.mu.TryLock() {
		return
	}
	defer s.mu.Unlock()
	// A slow query may bring a time that is a little old. One much older means that the clock was set.
	if age := s.second.Load() - now.Unix(); age < 0 || age > window {
		s.second.Store(now.Unix())
		s.odds.Store(0)
		s.taken = 0
	}
	e := &s.ring[s.next]
	e.second, e.client, e.odds, e.nameLen = s.second.Load(), client.As16(), uint8(s.odds.Load()), uint8(copy(e.name[:], name))
	s.next = (s.next + 1) % len(s.ring)
	s.taken++
	if s.taken%tier == 0 {
		s.odds.Add(1)
	}
}

// A Count is an estimate of the events of one client or name.
type Count struct {
	Of      string `json:"of"`
	Queries uint64 `json:"queries"`
}

// A Report lists the busiest first.
type Report struct {
	Seconds        int64 // how far back the samples go
	Total          uint64
	Clients, Names []Count
	// Addresses has the busiest few of each client that is listed, which for IPv6 is a whole network.
	Addresses map[string][]netip.Addr
}

// Report lists at most limit clients and as many names.
func (s *Sampler) Report(limit int, now time.Time) (r Report) {
	s.mu.Lock()
	ring := slices.Clone(s.ring)
	s.mu.Unlock()
	clients, names := map[string]uint64{}, map[string]uint64{}
	addresses := map[netip.Addr]uint64{}
	for i := range ring {
		e := &ring[i]
		age, weight := now.Unix()-e.second, uint64(1)<<e.odds
		if !e.isRecent(now) {
			continue
		}
		r.Seconds, r.Total = max(r.Seconds, age+1), r.Total+weight
		addr := netip.AddrFrom16(e.client).Unmap()
		clients[access.Spell(access.Client(addr))] += weight
		addresses[addr] += weight
		if e.nameLen > 0 {
			names[dnswire.Name(e.name[:e.nameLen]).String()] += weight
		}
	}
	r.Clients, r.Names = busiest(clients, limit), busiest(names, limit)
	r.Addresses = addressesOf(r.Clients, addresses)
	return r
}

// Peak estimates how many events a minute the busiest name has had.
func (s *Sampler) Peak(now time.Time) float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	names, most := map[string]uint64{}, uint64(0)
	for i := range s.ring {
		if e := &s.ring[i]; e.isRecent(now) {
			name := string(e.name[:e.nameLen])
			names[name] += 1 << e.odds
			most = max(most, names[name])
		}
	}
	if oldest := &s.ring[s.next]; oldest.isRecent(now) { // the samples have not lasted the minute
		return float64(most) * window / float64(max(now.Unix()-oldest.second, 1))
	}
	return float64(most)
}

func (e *sample) isRecent(now time.Time) bool {
	age := now.Unix() - e.second
	return e.second != 0 && age >= -1 && age < window
}

func addressesOf(clients []Count, counts map[netip.Addr]uint64) map[string][]netip.Addr {
	of := map[string][]netip.Addr{}
	for _, client := range clients {
		of[client.Of] = nil
	}
	busierFirst := func(a, b netip.Addr) int { return cmp.Or(cmp.Compare(counts[b], counts[a]), a.Compare(b)) }
	for _, addr := range slices.SortedFunc(maps.Keys(counts), busierFirst) {
		client := access.Spell(access.Client(addr))
		if list, listed := of[client]; listed && len(list) < maxAddresses {
			of[client] = append(list, addr)
		}
	}
	return of
}

func busiest(counts map[string]uint64, limit int) (list []Count) {
	keys := slices.SortedFunc(maps.Keys(counts), func(a, b string) int {
		return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b))
	})
	for _, key := range keys[:min(len(keys), max(limit, 0))] {
		list = append(list, Count{key, counts[key]})
	}
	return list
}
