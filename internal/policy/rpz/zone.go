package rpz

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/statefile"
	"github.com/sottodns/sotto/internal/sys/textfile"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/xfr"
)

// A Zone is one policy zone. After open, only its follow loop writes to it.
type Zone struct {
	source   Source
	config   *Config
	log      *zap.Logger
	awaited  bool // queries wait for its first copy
	notified xfr.Trigger
	hits     *atomic.Uint64 // outlasts a reload
	current  atomic.Pointer[snapshot]
	state    *statefile.File
	saved    *rules // what state holds, or was last given

	downloaded atomic.Pointer[downloaded]
}

// A snapshot is a zone as it stood at one time. It never changes.
type snapshot struct {
	rules       *rules // nil until there is a copy
	updated     time.Time
	otherSource bool // it came from another source than the present one, so its serial means nothing
	err         error
}

func newZone(source Source, config *Config) *Zone {
	z := &Zone{
		source: source, config: config, log: config.Log.With(zap.Stringer("zone", source.Name)),
		notified: xfr.NewTrigger(), hits: new(atomic.Uint64),
	}
	z.state = statefile.New(savedPath(config.StateDir, source.Name), savedFormat, z.log)
	z.current.Store(new(snapshot))
	z.downloaded.Store(new(downloaded))
	return z
}

// open gives the zone its first snapshot, without the network.
func (z *Zone) open(previous *Zone) error {
	if previous != nil {
		e := *previous.current.Load()
		e.otherSource = e.otherSource || !slices.EqualFunc(previous.source.Primaries, z.source.Primaries, func(a, b xfr.Peer) bool { return a.Endpoint == b.Endpoint })
		z.current.Store(&e)
		z.hits, z.awaited = previous.hits, previous.awaited
		if previous.source.URL == z.source.URL {
			z.downloaded.Store(previous.downloaded.Load())
		}
		if previous.config.StateDir == z.config.StateDir {
			z.state, z.saved = previous.state, previous.saved
		}
	}
	if z.source.File != "" {
		rs, err := readFile(z.source.File, z.source.Name, z.config.Covert)
		if err == nil {
			z.install(rs, z.config.Now(), nil)
		}
		return err
	}
	if z.current.Load().rules == nil {
		z.state.Load(z.restore)
	}
	return nil
}

func (z *Zone) restore(path string, confirmed time.Time) error {
	saved, err := textfile.ReadBytes(path, 2*maxSize)
	if err != nil {
		return err
	}
	z.saved, err = restore(saved, z.source.Name, z.config.Covert)
	if err == nil {
		z.install(z.saved, confirmed, nil)
	}
	return err
}

// install puts rules in force. onChange, which may be nil, comes before the log says so.
func (z *Zone) install(rs *rules, updated time.Time, onChange func()) {
	z.current.Store(&snapshot{rules: rs, updated: updated})
	if onChange != nil {
		onChange()
	}
	z.log.Info("policy zone loaded", zap.Uint32("serial", rs.timers().Serial), zap.Int("rules", rs.count))
	if rs.skipped > 0 {
		z.log.Warn("skipping policy rules with a malformed prefix or an unknown action", zap.Int("skipped", rs.skipped), zap.Stringer("example", rs.skippedExample))
	}
	if bad := rs.badLines; bad.count > 0 && z.source.URL != "" { // those of a file are among the warnings about the settings
		z.log.Warn("skipping lines of a policy zone", zap.Int("skipped", bad.count), zap.String("first", errors.Join(bad.first...).Error()))
	}
}

func (z *Zone) follow(ctx context.Context) {
	refresh := z.refreshFromPrimaries
	if z.source.URL != "" {
		refresh = z.refreshFromURL
	}
	xfr.Follow(ctx, z.notified, func() (*zone.Timers, bool) {
		answered := refresh(ctx)
		if rs := z.current.Load().rules; rs != nil {
			return new(rs.timers()), answered
		}
		return nil, answered
	})
}

// refreshFromPrimaries asks every primary in turn, since any of them may be ahead, and reports whether one answered.
func (z *Zone) refreshFromPrimaries(ctx context.Context) (answered bool) {
	var failure error
	for _, primary := range z.source.Primaries {
		switch rs, err := z.pull(ctx, primary); {
		case ctx.Err() != nil:
			return answered
		case err != nil:
			failure = fmt.Errorf("%s: %w", primary.Endpoint.Addr, err)
			z.log.Warn("cannot refresh a policy zone", zap.Error(failure))
		default:
			answered = true
			z.confirm(rs)
		}
	}
	if !answered {
		z.fail(failure)
	}
	return answered
}

// fail notes why a refresh has failed. The copy stays in force.
func (z *Zone) fail(err error) {
	e := *z.current.Load()
	e.err = err
	z.current.Store(&e)
}

// pull returns the primary's version of the zone, which may be the one in force.
func (z *Zone) pull(ctx context.Context, primary xfr.Peer) (*rules, error) {
	e, d := z.current.Load(), newDraft(z.source.Name, z.config.Covert)
	pull := xfr.Pull{Origin: z.source.Name, Now: z.config.Now, Begin: func(differences bool) xfr.Draft {
		if differences {
			d.table = e.rules.table.clone()
		} else {
			d.table = newTable(0, 0)
		}
		return d
	}}
	// An expired copy stays in force, since a primary's silence must not unblock names. But any serial
	// may replace it.
	if e.rules != nil && !e.otherSource && z.config.Now().Sub(e.updated).Abs() < e.rules.timers().Expire {
		pull.Have, d.result = []dnswire.RRset{e.rules.soa}, e.rules
	}
	err := primary.Pull(ctx, pull)
	return d.result, err
}

// confirm puts the source's version in force, and saves it.
func (z *Zone) confirm(rs *rules) {
	now := z.config.Now()
	if rs == z.current.Load().rules {
		z.current.Store(&snapshot{rules: rs, updated: now})
	} else {
		z.install(rs, now, z.config.OnChange)
	}
	z.state.Confirm(rs != z.saved, now, func() error { return z.state.Save(rs.write) })
	z.saved = rs
}
