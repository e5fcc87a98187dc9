// Package cache keeps what a resolver has learnt, within a fixed number of bytes: answers, denials,
// failures, delegations, NSEC chains and servers' keys.
//
// Glue is kept only inside the [Delegation] that it came with, so it can never stand in for an
// answer. Covert records and their signatures are refused, whoever offers them.
//
// The cache reads no clock and judges no TTL: it keeps an entry for as long as the caller says. An
// entry that has expired stays until its room is needed, and comes back marked as stale.
// A Cache is safe for concurrent use, and a read takes no lock. Start at [Cache.Put] and [Cache.Get].
package cache

import (
	"math"
	"net/netip"
	"sync/atomic"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/store"
)

const (
	defaultSize = 64 << 20
	minSize     = 64 << 10
	chainShare  = 7 // NSEC chains may take one part in so many
	subnetShare = 4 // and so may answers for subnets, as far as they need it
)

// Config is the settings of a [Cache]. The zero value is usable.
type Config struct {
	Size   int64          // in bytes; zero means 64 MiB
	Covert dnswire.Covert // the types to refuse
}

// A Cache holds DNS data. Make one with [New].
type Cache struct {
	covert  dnswire.Covert
	store   *store.Store
	chains  *chains
	subnets *subnets

	// failureEpoch is part of a failure's key, so moving to the next one drops them all at once.
	failureEpoch atomic.Uint32
}

// New returns an empty cache. It takes memory only as it fills.
func New(cfg Config) *Cache {
	size := defaultSize
	if cfg.Size != 0 {
		size = int(min(max(cfg.Size, minSize), math.MaxInt))
	}
	proofs := size / chainShare
	entries := store.New(size - proofs)
	return &Cache{covert: cfg.Covert, store: entries, chains: &chains{limit: proofs}, subnets: newSubnets(size/subnetShare, &entries.Lent)}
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
	entries, bytes := c.store.Usage()
	return Usage{entries + c.subnets.count(), int64(bytes) + c.store.Lent.Load() + c.chains.bytes.Load()}
}

// The store's tables. A key's table says what sort of value belongs to it. Snapshots hold these numbers.
const (
	answerTable byte = iota
	delegationTable
	serverKeyTable
	failureTable
)

// A partition is where answers of one sort are kept: those that are true, or one epoch's failures.
type partition struct {
	table byte
	epoch uint32
}

var answers = partition{table: answerTable}

func (c *Cache) failures() partition { return partition{failureTable, c.failureEpoch.Load()} }

func (s partition) key(buf *cachekey.Buffer, q dnswire.Question) cachekey.Key {
	return cachekey.Make(buf, s.table, q.Name, q.Type, cachekey.Variant{Partition: s.epoch})
}

func delegationKey(buf *cachekey.Buffer, zone dnswire.Name) cachekey.Key {
	return cachekey.Make(buf, delegationTable, zone, 0, cachekey.Variant{})
}

// serverKey has the server's address, in 16 bytes, in place of a name.
func serverKey(buf *cachekey.Buffer, server netip.Addr) cachekey.Key {
	addr := server.As16()
	return cachekey.Make(buf, serverKeyTable, addr[:], 0, cachekey.Variant{})
}
