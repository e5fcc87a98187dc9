package daemon

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/resolve/sharedcache"
	"github.com/sottodns/sotto/internal/sys/statefile"
	"github.com/sottodns/sotto/internal/sys/textfile"
)

const (
	ledgerName    = "negative-anchors.json"
	maxLedgerFile = 64 << 20
	// noFleet stands for this instance alone, where a fleet is named.
	noFleet = ""
)

var ledgerFormat = statefile.Format{Holds: "the changes to negative anchors", Mark: `"sotto_negative_anchors": `, Version: 1}

// An anchorLedger remembers the latest change to each zone's negative anchor, with its reason: that made
// here alone, and that of the fleet. The later of the two counts. It is safe for concurrent use.
//
// The changes of a fleet that the instance has left are kept apart, so that they never reach another.
type anchorLedger struct {
	now func() time.Time

	mu     sync.Mutex
	fleets map[string]anchorChanges // by [sharedcache.Store.Fleet], or noFleet
}

type anchorChanges map[dnswire.Name]sharedcache.AnchorChange

// newestFirst returns the changes in an order on which all instances agree.
func (changes anchorChanges) newestFirst() []sharedcache.AnchorChange {
	return slices.SortedFunc(maps.Values(changes), func(a, b sharedcache.AnchorChange) int {
		return cmp.Or(b.At.Compare(a.At), a.Zone.Compare(b.Zone))
	})
}

type savedLedger struct {
	Version int                                   `json:"sotto_negative_anchors"`
	Fleets  map[string][]sharedcache.AnchorChange `json:"changes"`
}

func newAnchorLedger(now func() time.Time) *anchorLedger {
	return &anchorLedger{now: now, fleets: map[string]anchorChanges{}}
}

// load adds nothing if the file is absent or damaged, which is in the log.
func (l *anchorLedger) load(file *statefile.File) {
	file.Load(func(path string, _ time.Time) error {
		var saved savedLedger
		text, err := textfile.Read(path, maxLedgerFile)
		if err == nil {
			err = json.Unmarshal(text, &saved)
		}
		if err == nil && saved.Version != ledgerFormat.Version {
			err = errors.New("it has no version")
		}
		if err != nil {
			return err
		}
		for fleet, changes := range saved.Fleets {
			l.merge(fleet, changes)
		}
		return nil
	})
}

// all returns the changes by fleet.
func (l *anchorLedger) all() map[string][]sharedcache.AnchorChange {
	l.mu.Lock()
	defer l.mu.Unlock()
	all := map[string][]sharedcache.AnchorChange{}
	for fleet := range l.fleets {
		if changes := l.remembered(fleet); len(changes) > 0 {
			all[fleet] = changes.newestFirst()
		}
	}
	return all
}

func (l *anchorLedger) save(file *statefile.File) error {
	saved := savedLedger{ledgerFormat.Version, l.all()}
	return file.Save(func(w io.Writer) error {
		encoder := json.NewEncoder(w)
		encoder.SetIndent("", "  ")
		return encoder.Encode(saved)
	})
}

// remembered returns a fleet's changes, less those that no longer matter. The caller holds mu.
func (l *anchorLedger) remembered(fleet string) anchorChanges {
	if l.fleets[fleet] == nil {
		l.fleets[fleet] = anchorChanges{}
	}
	oldest := l.now().Add(-sharedcache.AnchorMemory)
	maps.DeleteFunc(l.fleets[fleet], func(_ dnswire.Name, c sharedcache.AnchorChange) bool { return c.At.Before(oldest) })
	return l.fleets[fleet]
}

// latest returns the change that counts for a zone, which is the zero one if there is none, and whose it is.
func (l *anchorLedger) latest(zone dnswire.Name) (latest sharedcache.AnchorChange, whose string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for fleet, changes := range l.fleets {
		if changes[zone].Supersedes(latest) {
			latest, whose = changes[zone], fleet
		}
	}
	return latest, whose
}

// inForceFor reports whether a fleet has an anchor for a zone, whatever has been done here since.
func (l *anchorLedger) inForceFor(fleet string, zone dnswire.Name) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.fleets[fleet][zone].Until.After(l.now())
}

func (l *anchorLedger) hasRoom(fleet string, zone dnswire.Name) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	changes := l.remembered(fleet)
	_, known := changes[zone]
	return fleet == noFleet || known || len(changes) < sharedcache.MaxAnchorChanges
}

// record notes a change that is made here. It dates it after all that it knows of, whatever other clocks have said.
func (l *anchorLedger) record(fleet string, change sharedcache.AnchorChange) {
	change.At = l.now().Round(0)
	if before, _ := l.latest(change.Zone); !change.At.After(before.At) {
		change.At = before.At.Add(time.Nanosecond)
	}
	l.merge(fleet, []sharedcache.AnchorChange{change})
}

// merge takes in those of a fleet's changes that are news, and returns their zones, and all that it now knows.
// If there are too many, the oldest go, and so whatever those had superseded cannot come back.
func (l *anchorLedger) merge(fleet string, offered []sharedcache.AnchorChange) (news []dnswire.Name, known []sharedcache.AnchorChange) {
	l.mu.Lock()
	defer l.mu.Unlock()
	changes := l.remembered(fleet)
	for _, c := range offered {
		if c.Supersedes(changes[c.Zone]) {
			changes[c.Zone], news = c, append(news, c.Zone)
		}
	}
	known = l.remembered(fleet).newestFirst()
	if fleet != noFleet && len(known) > sharedcache.MaxAnchorChanges {
		for _, c := range known[sharedcache.MaxAnchorChanges:] {
			delete(changes, c.Zone)
		}
		known = known[:sharedcache.MaxAnchorChanges]
	}
	return slices.DeleteFunc(news, func(zone dnswire.Name) bool { return changes[zone].Zone == "" }), known
}
