// Package history keeps what clients have asked and been told, in an SQLite file of bounded size and age.
// No answer waits for it: queries join a queue, and those that find it full are counted and left out.
// Start at [Store.Add] and [Store.Search].
package history

import (
	"context"
	"database/sql"
	"errors"
	"io/fs"
	"net/netip"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

const (
	// gatherTime is how long queries gather before they are written, and so what a crash can lose.
	gatherTime = time.Second
	// restFactor is how many times longer the writer rests than it has worked, which leaves the processor to clients.
	restFactor = 2
	// pruneEvery is how long an expired query may stay in the file. No search shows it meanwhile.
	pruneEvery = 5 * time.Minute
)

// ErrOff is the error of a search while no history is kept.
var ErrOff = errors.New("no history is kept; set history.keep to a time, such as 7d")

// Settings is what a reload may change.
type Settings struct {
	Path string        // empty if there is no folder for it
	Keep time.Duration // zero: off
	Size int64         // of the file, in bytes
}

// A Store is safe for concurrent use. It opens its file when that is first needed.
type Store struct {
	deviceName func(netip.Addr) string
	now        func() time.Time
	log        *zap.Logger

	settings atomic.Pointer[Settings]
	queue    queue
	written  atomic.Uint64
	fault    atomic.Pointer[error] // of the latest write, or nil

	turn   chan struct{} // a lock on the fields below, for which a request can stop waiting
	db     *sql.DB       // nil until it is needed
	dbFile fs.FileInfo   // that db has open
}

// New returns a store that is off. deviceName gives "" for a client whose name is unknown.
func New(deviceName func(netip.Addr) string, now func() time.Time, log *zap.Logger) *Store {
	s := &Store{deviceName: deviceName, now: now, log: log, turn: make(chan struct{}, 1)}
	s.queue.waiting, s.queue.filling = make(chan struct{}, 1), make(chan struct{}, 1)
	s.settings.Store(new(Settings))
	return s
}

// Configure puts settings in force. Turning the history off leaves its file as it is.
func (s *Store) Configure(settings Settings) {
	if old := s.settings.Swap(&settings); *old != settings {
		signal(s.queue.waiting)
	}
}

// Add queues a query, whose name is in wire form. It keeps no reference to name.
func (s *Store) Add(q Query, name []byte) { s.queue.add(q, name) }

// Stats counts queries since the start.
type Stats struct {
	Written uint64
	Dropped uint64 // because they came too fast, or could not be written
	Err     error  // of the latest write
}

// Stats never waits.
func (s *Store) Stats() Stats {
	stats := Stats{Written: s.written.Load(), Dropped: s.queue.dropped.Load()}
	if err := s.fault.Load(); err != nil && s.settings.Load().Keep > 0 {
		stats.Err = *err
	}
	return stats
}

// Run writes and prunes until ctx ends, and then writes what is queued and closes the file.
func (s *Store) Run(ctx context.Context) {
	prune := time.NewTicker(pruneEvery)
	defer prune.Stop()
	defer s.finish()
	s.prune(ctx)
	for {
		select {
		case <-ctx.Done():
			return
		case <-prune.C:
			s.prune(ctx)
		case <-s.queue.waiting:
			sleep(ctx, gatherTime, s.queue.filling)
			start := time.Now()
			s.maintain(s.flush)
			s.shrink(ctx)
			sleep(ctx, min(restFactor*time.Since(start), 5*time.Second), nil)
		}
	}
}

func sleep(ctx context.Context, d time.Duration, wake <-chan struct{}) {
	select {
	case <-ctx.Done():
	case <-wake:
	case <-time.After(d):
	}
}

func (s *Store) maintain(work func()) {
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	work()
}

func (s *Store) finish() {
	s.maintain(func() {
		s.flush()
		s.close()
	})
}

// read runs a search in one transaction, which has every query that has been answered by now.
func (s *Store) read(ctx context.Context, search func(*sql.Tx) error) error {
	if s.settings.Load().Keep == 0 {
		return ErrOff
	}
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.queue.length.Load() > 0 {
		s.flush()
	}
	return s.transact(reading, search)
}

// Erase removes the file and all that is queued, whether or not the history is on. It needs no room on the disk.
func (s *Store) Erase() (err error) {
	s.maintain(func() {
		s.queue.take()
		s.close()
		if path := s.settings.Load().Path; path != "" {
			err = removeFiles(path, path+"-wal", path+"-shm", path+damagedSuffix)
		}
	})
	return err
}
