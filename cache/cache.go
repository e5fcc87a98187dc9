// Package cache keeps what a resolver has learnt, within a fixed number of bytes: answers, denials,
// failures, delegations, NSEC chains and servers' keys.
//
// Glue is kept only inside the [Delegation] that it came with, so it can never stand in for an
// answer. Covert records and their signatures are refused, whoever offers them.
//
// The cache reads no clock and judges no TTL: it keeps an entry for as long as the caller says. An
// entry that has expired stays until its room is needed, and comes back marked as stale.
// A Cache is safe for concurrent use. Start at [Cache.Put] and [Cache.Get].
package cache

import (
	"encoding/binary"
	"sync/atomic"
	"time"

	"github.com/sottodns/sotto/dnswire"
)

const (
	defaultSize = 64 << 20
	minSize     = 64 << 10
	chainShare  = 7 // NSEC chains may take one part in so many
)

// Config is the settings of a [Cache]. The zero value is usable.
type Config struct {
	Size   int64          // in bytes; zero means 64 MiB
	Covert dnswire.Covert // the types to refuse
}

// A Cache holds DNS data. Make one with [New].
type Cache struct {
	covert dnswire.Covert
	store  *store
	chains *chains

	// failureEpoch is part of a failure's key, so moving to the next one drops them all at once.
	failureEpoch atomic.Uint32
}

// New returns an empty cache. It takes memory only as it fills.
func New(cfg Config) *Cache {
	size := defaultSize
	if cfg.Size != 0 {
		size = int(max(cfg.Size, minSize))
	}
	proofs := size / chainShare
	return &Cache{covert: cfg.Covert, store: newStore(size - proofs), chains: newChains(proofs)}
}

// Covert returns the range of types that the cache refuses. A resolver takes its range from its cache.
func (c *Cache) Covert() dnswire.Covert { return c.covert }

// Usage is how full a cache is.
type Usage struct {
	Entries int
	Bytes   int64
}

// Usage measures the cache.
func (c *Cache) Usage() Usage {
	entries, bytes := c.store.usage()
	return Usage{entries, int64(bytes + c.chains.usage())}
}

// A space is the first byte of a key, and says what sort of value belongs to it.
// Snapshots hold these numbers.
type space = byte

const (
	answerSpace space = iota
	delegationSpace
	serverKeySpace
	failureSpace
)

// A keyBuffer holds a key: space, type, name, and the epoch if it has one.
type keyBuffer [3 + 255 + 4]byte

func makeKey[T ~string | ~[]byte](buf *keyBuffer, s space, rrtype uint16, name T) []byte {
	return append(append(buf[:0], s, byte(rrtype>>8), byte(rrtype)), name...)
}

func withEpoch(key []byte, epoch uint32) []byte { return binary.BigEndian.AppendUint32(key, epoch) }

// questionOf is the inverse of makeKey, for the spaces that are keyed by name.
func questionOf(key []byte) dnswire.Question {
	name, _, _ := dnswire.CutName(key[3:])
	return dnswire.Question{Name: name, Type: binary.BigEndian.Uint16(key[1:])}
}

// A lease is the time for which an entry is good, in Unix seconds. It follows the wall clock, which
// unlike the monotonic one goes on while a laptop sleeps, and means the same after a restart.
type lease struct {
	start, ttl uint32
}

func seconds(now time.Time) uint32 { return uint32(now.Unix()) }

// left returns the seconds that remain: zero or less once the lease is over.
func (l lease) left(now uint32) int64 {
	age := int64(now) - int64(l.start)
	if age < -1 {
		return -int64(l.ttl) // the clock was set back, so the age is unknown
	}
	return int64(l.ttl) - max(age, 0)
}
