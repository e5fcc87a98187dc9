package authority

import (
	"fmt"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/xfr"
)

// A servedZone is a zone in service, from one reload to the next.
type servedZone struct {
	Zone
	covert      dnswire.Covert
	log         *zap.Logger
	data        atomic.Pointer[zone.Zone] // nil until a secondary has a copy
	notifiers   []*notifier
	signedUntil atomic.Pointer[int64] // see [servedZone.signatureExpiry]; nil until the zone has been looked through

	store  *store
	loaded loaded // what load found for a primary, until inherit puts it in service

	confirmed     atomic.Int64 // when a secondary last found its copy current, in Unix nanoseconds
	notified      xfr.Trigger  // wakes a secondary
	transferred   xfr.Trigger  // wakes the watch on its signatures
	covertChanged atomic.Bool  // a primary has changed covert records without changing the serial
	expired       atomic.Bool  // the copy has been found expired since it was confirmed
}

func newServedZone(settings Zone, covert dnswire.Covert) *servedZone {
	z := &servedZone{Zone: settings, covert: covert, store: newStore(settings.File, settings.Name), notified: xfr.NewTrigger(), transferred: xfr.NewTrigger()}
	for _, peer := range z.Notify {
		z.notifiers = append(z.notifiers, &notifier{peer: peer, due: xfr.NewTrigger()})
	}
	return z
}

func (z *servedZone) isSecondary() bool { return len(z.Primaries) > 0 }

// load reads a primary's zone, and changes nothing on disk. old is the zone that it replaces, if any, which
// must take no update and make no fold from now on.
func (z *servedZone) load(old *servedZone) (err error) {
	if z.Data != nil {
		z.loaded.data = z.Data
		return nil
	}
	wasPrimary := old != nil && !old.isSecondary()
	if wasPrimary && old.File == z.File {
		z.store.succeed(old.store)
		z.loaded, err = z.store.load(z.Name, z.covert)
	} else {
		z.loaded, err = z.store.open(z.Name, z.covert)
	}
	if err != nil {
		return fmt.Errorf("zone %s: %w", z.Name, err)
	}
	if wasPrimary && old.File != z.File {
		z.loaded.catchUp(*old.store.history.Load())
	}
	return nil
}

// hasLoaded reports whether load has found just this version.
func (z *servedZone) hasLoaded(data *zone.Zone) bool {
	return z.loaded.data != nil && z.loaded.data.Fingerprint() == data.Fingerprint()
}

// inherit readies a zone for service, given the one that it replaces, if any, whose tasks have stopped.
func (z *servedZone) inherit(old *servedZone) {
	var before *zone.Zone
	if old != nil {
		before = old.data.Load()
	}
	z.store.reportTo(z.log)
	switch {
	case !z.isSecondary():
		z.store.adopt(z.log, before, z.loaded, !z.Transfer.isZero())
		z.data.Store(z.loaded.data)
		z.loaded = loaded{}
	case old != nil && old.isSecondary() && old.File == z.File && old.covert == z.covert:
		z.data.Store(before)
		z.confirmed.Store(old.confirmed.Load())
		z.covertChanged.Store(old.covertChanged.Load())
		z.store = old.store
	default:
		z.loadCopy()
	}
	data := z.data.Load()
	if data == nil {
		return
	}
	z.log.Info("zone loaded", zap.Uint32("serial", data.Serial()))
	// No one knows what the secondaries missed while this server was down.
	z.notifySecondaries(before == nil && data.Signed() && data.HasCovert() || before != nil && covertChangeIsHidden(before, data))
}

// current returns the data to answer from, or nil if a secondary has none or its copy has expired.
// If the clock has gone back by more than the copy's life, its age is unknown, so that counts too.
func (z *servedZone) current(now func() time.Time) *zone.Zone {
	data := z.data.Load()
	if data == nil || !z.isSecondary() || now().Sub(time.Unix(0, z.confirmed.Load())).Abs() <= data.Timers().Expire {
		return data
	}
	if !z.expired.Swap(true) {
		z.notified.Fire() // after a step of the clock, the next refresh may be hours away
	}
	return nil
}

// publish puts a new version in service, and tells the secondaries.
func (z *servedZone) publish(data *zone.Zone) {
	before := z.data.Swap(data)
	z.notifySecondaries(before != nil && covertChangeIsHidden(before, data))
}
