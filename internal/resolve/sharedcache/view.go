package sharedcache

import (
	"crypto/sha256"
	"encoding/binary"
	"strconv"
	"time"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// Under its seal an entry is the Unix times at which it was learnt and at which it expires, in eight
// big-endian bytes each, the answer as the cache encodes it, and zeros that blur its length.
const (
	entryHeader = 16
	entryBlock  = 128
	maxEntry    = 16 << 10 // sealed; a larger answer is not shared
	// maxLife bounds an entry's life, and so how long a flush has to be remembered.
	maxLife = 24 * time.Hour
)

// A View is the part of a store that belongs to instances with the same settings. It is a
// resolver.SharedCache.
type View struct {
	store    *Store
	settings string // a digest
	exempt   map[dnswire.Name]bool
}

// View returns the entries of the instances that give the same description of their settings. Names at
// and below the exempt zones are neither read nor written.
func (s *Store) View(settings string, exempt ...dnswire.Name) View {
	digest := sha256.Sum256([]byte(settings))
	v := View{s, string(digest[:]), map[dnswire.Name]bool{}}
	for _, zone := range exempt {
		v.exempt[zone] = true
	}
	return v
}

// isExempt holds for the target of an alias too, since each link of a chain is an entry of its own.
func (v View) isExempt(name dnswire.Name) bool {
	for ; name != ""; name = name.Parent() {
		if v.exempt[name] {
			return true
		}
	}
	return false
}

func (v View) key(q dnswire.Question, trust string) string {
	return v.store.secret.key("answer", v.settings, trust, string(q.Name), strconv.Itoa(int(q.Type)))
}

// Get returns the fleet's answer to q, if the store has one and gives it up in time. A request that
// has waited for a whole timeout does not wait again.
func (v View) Get(q dnswire.Question, trust string, waited time.Duration) cache.Hit {
	if v.isExempt(q.Name) {
		return cache.Hit{}
	}
	s := v.store
	if !s.up.Load() || waited >= s.cfg.Timeout {
		s.skipped.Add(1)
		return cache.Hit{}
	}
	key := v.key(q, trust)
	value, answered := s.fetch(key)
	if !answered {
		s.late.Add(1)
		return cache.Hit{}
	}
	hit, learnt := s.openEntry(key, value, q)
	switch {
	case len(value) > 0 && !hit.Fresh():
		s.rejected.Add(1)
	case len(value) == 0 || s.flushes.cover(q.Name, learnt):
		s.misses.Add(1)
	default:
		s.hits.Add(1)
		return hit
	}
	return cache.Hit{}
}

// Put queues an answer for the store, or drops it if the queue is full.
func (v View) Put(a *dnswire.Answer, trust string, ttl uint32) {
	s, life := v.store, min(time.Duration(ttl)*time.Second, maxLife)
	if life == 0 || v.isExempt(a.Name) {
		return
	}
	now := s.cfg.Now()
	plain := binary.BigEndian.AppendUint64(make([]byte, 0, 2*entryBlock), uint64(now.Unix()))
	plain = cache.AppendAnswer(binary.BigEndian.AppendUint64(plain, uint64(now.Add(life).Unix())), a)
	plain = append(plain, make([]byte, -len(plain)&(entryBlock-1))...)
	if len(plain)+sealOverhead > maxEntry || !trySend(s.writes, write{v.key(a.Question, trust), plain, life}) {
		s.dropped.Add(1)
	}
}

// openEntry returns the zero Hit unless value is the fleet's own, for this key, and within a life
// that [View.Put] could have given it.
func (s *Store) openEntry(key string, value []byte, q dnswire.Question) (_ cache.Hit, learnt time.Time) {
	plain, ok := s.secret.open(key, value)
	if !ok || len(plain) < entryHeader {
		return cache.Hit{}, learnt
	}
	start, end := int64(binary.BigEndian.Uint64(plain)), int64(binary.BigEndian.Uint64(plain[8:]))
	left := end - max(start, s.cfg.Now().Unix()) // a writer's fast clock must not lengthen a TTL
	if left <= 0 || start < 0 || end <= start || end-start > int64(maxLife.Seconds()) {
		return cache.Hit{}, learnt
	}
	a, err := cache.ParseAnswer(plain[entryHeader:], q, uint32(left), s.cfg.Covert)
	if err != nil {
		return cache.Hit{}, learnt
	}
	return cache.Hit{Answer: a, Lifetime: uint32(end - start), Left: left}, time.Unix(start, 0)
}
