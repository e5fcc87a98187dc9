package sharedcache

import (
	"bytes"
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// Nobody can tell which keys lie in a tree of names, so a flush deletes nothing. It joins a log in the
// store, and every instance then drops the names from its own cache and passes over older entries.
//
// The log is one string of sealed records, the newest last. Under its seal a record is a Unix time in
// eight big-endian bytes, 1 for a tree or else 0, a name, and zeros up to a fixed length.
const (
	flushSize  = 8 + 1 + 255
	recordSize = flushSize + sealOverhead
	maxRecords = 1024

	// flushMargin extends a flush, for clocks that differ and instances that have yet to hear of it.
	flushMargin = 5 * time.Second
	flushLife   = maxLife + time.Hour
	// maxScans is how many flushes are applied at once. Each scans the cache, so more
	// count as a flush of everything.
	maxScans = 32

	appendScript = `local ok, kept = pcall(redis.call, 'GETRANGE', KEYS[1], -ARGV[2], -1)
if not ok then kept = '' end
return redis.call('SET', KEYS[1], kept .. ARGV[1], 'EX', ARGV[3])`
)

func everything() cache.Scope { return cache.Scope{Name: dnswire.Root, Tree: true} }

func (s *Store) logKey() string { return s.secret.key("flushes") }

// Hide makes this instance pass over what the store now says about the names in scope.
func (s *Store) Hide(scope cache.Scope) { s.flushes.add(scope, s.cfg.Now()) }

// Flush tells every instance, this one included, to drop the names in scope.
func (s *Store) Flush(ctx context.Context, scope cache.Scope) error {
	client := s.client.Load()
	if client == nil {
		return errNotConnected
	}
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	args := []string{string(s.sealFlush(scope)), strconv.Itoa((maxRecords - 1) * recordSize), strconv.Itoa(int(flushLife.Seconds()))}
	command := (*client).B().Eval().Script(appendScript).Numkeys(1).Key(s.logKey()).Arg(args...).Build()
	if err := (*client).Do(ctx, command).Error(); err != nil {
		return s.redact(err)
	}
	return nil
}

func (s *Store) sealFlush(scope cache.Scope) []byte {
	plain := make([]byte, flushSize)
	binary.BigEndian.PutUint64(plain, uint64(s.cfg.Now().Unix()))
	copy(plain[9:], scope.Name)
	if scope.Tree {
		plain[8] = 1
	}
	return s.secret.seal(s.logKey(), plain)
}

func (s *Store) openFlush(record []byte) (scope cache.Scope, at time.Time, ok bool) {
	plain, ok := s.secret.open(s.logKey(), record)
	if !ok || len(plain) != flushSize {
		return scope, at, false
	}
	name, _, ok := dnswire.CutName(plain[9:])
	return cache.Scope{Name: name, Tree: plain[8] == 1}, time.Unix(int64(binary.BigEndian.Uint64(plain)), 0), ok
}

// A flushFollower applies the log to one instance. It belongs to one goroutine.
type flushFollower struct {
	store *Store
	since time.Time // flushes before this are of no concern to the instance's own cache
	drop  func(cache.Scope)

	newest []byte               // the end of the log, when it was last read
	seen   map[string]time.Time // the records that have been applied, so that a replay does nothing
}

func (f *flushFollower) catchUp(ctx context.Context, client valkey.Client) error {
	tail := func(records int64) ([]byte, error) {
		return valueOf(client.Do(ctx, client.B().Getrange().Key(f.store.logKey()).Start(-records*recordSize).End(-1).Build()))
	}
	newest, err := tail(1)
	if err != nil || bytes.Equal(newest, f.newest) {
		return err
	}
	log, err := tail(maxRecords)
	if err == nil {
		f.newest = newest
		f.apply(log)
	}
	return err
}

func (f *flushFollower) apply(log []byte) {
	stale := func(_ string, at time.Time) bool { return f.store.cfg.Now().Sub(at) > flushLife }
	maps.DeleteFunc(f.seen, stale)
	if f.seen == nil {
		f.seen = make(map[string]time.Time)
	}
	var scopes []cache.Scope
	full := len(log) == maxRecords*recordSize
	for record := range slices.Chunk(log[len(log)%recordSize:], recordSize) {
		scope, at, ok := f.store.openFlush(record)
		if !ok || stale("", at) {
			continue
		}
		if full { // there is no knowing what the flushes before the oldest were for
			f.store.flushes.add(everything(), at)
			full = false
		}
		if id := string(record[:sealOverhead]); f.seen[id].IsZero() {
			f.seen[id] = at
			f.store.flushes.add(scope, at)
			if at.Add(flushMargin).After(f.since) {
				scopes = append(scopes, scope)
			}
		}
	}
	if len(scopes) > maxScans {
		scopes = []cache.Scope{everything()}
	}
	for _, scope := range scopes {
		f.drop(scope)
	}
}

// flushes holds the time of the latest flush of each scope.
type flushes struct {
	mu     sync.RWMutex
	latest map[cache.Scope]time.Time
}

func (f *flushes) add(scope cache.Scope, at time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.latest == nil {
		f.latest = make(map[cache.Scope]time.Time)
	}
	if len(f.latest) >= 2*maxRecords { // the older half becomes one flush of everything
		middle := slices.SortedFunc(maps.Values(f.latest), time.Time.Compare)[maxRecords]
		maps.DeleteFunc(f.latest, func(_ cache.Scope, t time.Time) bool { return !t.After(middle) })
		f.raise(everything(), middle)
	}
	f.raise(scope, at)
}

func (f *flushes) raise(scope cache.Scope, at time.Time) {
	if at.After(f.latest[scope]) {
		f.latest[scope] = at
	}
}

// cover reports whether a flush outdates what was learnt about a name at some time.
func (f *flushes) cover(name dnswire.Name, learnt time.Time) bool {
	f.mu.RLock()
	defer f.mu.RUnlock()
	learnt = learnt.Add(-flushMargin)
	covered := f.latest[cache.Scope{Name: name}].After(learnt)
	for ; name != "" && !covered; name = name.Parent() {
		covered = f.latest[cache.Scope{Name: name, Tree: true}].After(learnt)
	}
	return covered
}
