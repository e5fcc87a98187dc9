package authority

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/auth/journal"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/xfr"
)

// follow keeps a secondary's copy current.
func (z *servedZone) follow(ctx context.Context, now func() time.Time) {
	xfr.Follow(ctx, z.notified, func() (*zone.Timers, bool) {
		answered := z.refresh(ctx, now)
		if data := z.current(now); data != nil {
			return new(data.Timers()), answered
		}
		if ctx.Err() == nil {
			z.log.Error("there is no current copy of the zone, so its queries get SERVFAIL")
		}
		return nil, answered
	})
}

// refresh asks every primary in turn, since any of them may be ahead, and reports whether one answered.
func (z *servedZone) refresh(ctx context.Context, now func() time.Time) (answered bool) {
	again := z.covertChanged.Swap(false)
	for _, primary := range z.Primaries {
		// An expired copy is no copy, which lets the zone recover from a serial that has gone backward.
		have := z.current(now)
		data, err := primary.Refresh(ctx, xfr.Request{Origin: z.Name, Covert: z.covert, Have: have, Again: again, Now: now})
		if err != nil {
			if ctx.Err() == nil {
				z.log.Warn("cannot refresh the zone", zap.Stringer("primary", primary.Endpoint.Addr), zap.Error(err))
			}
			continue
		}
		answered, again = true, false
		if !z.confirm(ctx, data, now()) {
			return answered
		}
		if data != have {
			z.log.Info("zone transferred", zap.Stringer("primary", primary.Endpoint.Addr), zap.Uint32("serial", data.Serial()))
			z.transferred.Fire()
		}
	}
	z.covertChanged.CompareAndSwap(false, again)
	return answered
}

// confirm puts the primary's version in service, even if it cannot be saved, and restarts the expiry timer. The
// file's time of modification carries that across a restart. It reports false if ctx has ended.
func (z *servedZone) confirm(ctx context.Context, data *zone.Zone, now time.Time) bool {
	s := z.store
	if !s.turn.wait(ctx) {
		return false
	}
	defer s.turn.release()
	before := z.data.Load()
	s.file.state.Confirm(data != before || s.behind, now, func() error {
		err := s.save(context.WithoutCancel(ctx), before, data, journal.Transfer)
		if err != nil {
			s.abortFold()
			history, _ := s.extended(before, data, journal.Transfer)
			s.history.Store(new(history.Folded(0).Trimmed(journal.Limit(data))))
			s.behind = true
		}
		return err
	})
	z.confirmed.Store(now.UnixNano())
	z.expired.Store(false)
	if data != before {
		z.publish(data)
	}
	return true
}

// loadCopy reads what a secondary has saved. The primary has all that turns out to be damaged.
func (z *servedZone) loadCopy() {
	s := z.store
	s.journalLog.Load(func(string, time.Time) error {
		torn, err := s.readJournal()
		s.warnOfTornEnd(z.log, torn)
		return err
	})
	var history journal.History
	s.file.state.Load(func(_ string, confirmed time.Time) error {
		inFile, err := s.file.read(z.Name, z.covert)
		if err != nil {
			return err
		}
		data, restored, err := s.history.Load().Restore(inFile.data)
		if data == nil {
			z.log.Warn("going on without the journal, which does not fit the saved copy of the zone", zap.Error(err))
			data, restored = inFile.data, restored.LeadingTo(inFile.data).Folded(0)
		}
		history = restored
		z.confirmed.Store(confirmed.UnixNano())
		z.data.Store(data)
		return nil
	})
	s.history.Store(&history)
}
