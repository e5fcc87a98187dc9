package trustanchors

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/statefile"
	"github.com/sottodns/sotto/internal/wire/layout"
)

const (
	maxNegativeLifetime = 7 * day // RFC 7646 §4
	maxNegative         = 10_000
)

// ErrNotSaved says that a change to the negative anchors is in force, but is not in the state file.
// [Store.Track] goes on trying to put it there.
var ErrNotSaved = errors.New("the change is in force, but a restart would undo it")

// forever is when a configured negative anchor ends.
var forever = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)

func (s *Store) inForce(until time.Time) bool { return until.Equal(forever) || s.now().Before(until) }

// A NegativeAnchor is a zone at and below which nothing is validated (RFC 7646).
type NegativeAnchor struct {
	Zone  dnswire.Name `json:"zone"`
	Until time.Time    `json:"until,omitzero"` // zero for one from the configuration
}

// AddNegative stops validation at and below zone for a week at most, or sets anew how long that
// lasts. The caller should then drop what it has cached for the zone.
func (s *Store) AddNegative(zone dnswire.Name, lifetime time.Duration) error {
	if err := s.addNegative(zone, lifetime); err != nil {
		return err
	}
	return s.saveNegative()
}

func (s *Store) addNegative(zone dnswire.Name, lifetime time.Duration) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	until, present := s.negative[zone]
	switch {
	case zone == "":
		return errors.New("a negative anchor needs a zone")
	case layout.CheckName(zone) != nil:
		return layout.CheckName(zone)
	case lifetime <= 0 || lifetime > maxNegativeLifetime:
		return errors.New("a negative anchor lasts for a time above zero and up to a week; put a lasting one in the configuration")
	case until.Equal(forever):
		return fmt.Errorf("%s already has a negative anchor in the configuration, which does not expire", zone)
	case !present && len(s.negative) >= maxNegative:
		return fmt.Errorf("there are %d negative anchors already; remove some", len(s.negative))
	}
	s.negative[zone] = s.now().Add(lifetime)
	s.publish()
	s.log.Info("negative trust anchor added", zap.Stringer("zone", zone), zap.Duration("lifetime", lifetime))
	return nil
}

// RemoveNegative undoes [Store.AddNegative]. The caller should then drop what it has cached for
// the zone.
func (s *Store) RemoveNegative(zone dnswire.Name) error {
	if err := s.removeNegative(zone); err != nil {
		return err
	}
	return s.saveNegative()
}

func (s *Store) removeNegative(zone dnswire.Name) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch until, present := s.negative[zone]; {
	case layout.CheckName(zone) != nil:
		return layout.CheckName(zone)
	case !present:
		return fmt.Errorf("%s has no negative anchor", zone)
	case until.Equal(forever):
		return fmt.Errorf("the negative anchor for %s is in the configuration; remove it there, and reload", zone)
	}
	delete(s.negative, zone)
	s.publish()
	s.log.Info("negative trust anchor removed", zap.Stringer("zone", zone))
	return nil
}

func (s *Store) saveNegative() error {
	if err := s.save(); err != nil {
		return fmt.Errorf("%w: %w", ErrNotSaved, err)
	}
	return nil
}

// NegativeAnchors lists those in force, by zone.
func (s *Store) NegativeAnchors() []NegativeAnchor {
	s.mu.Lock()
	defer s.mu.Unlock()
	list := []NegativeAnchor{}
	for zone, until := range s.negative {
		if until.Equal(forever) {
			list = append(list, NegativeAnchor{Zone: zone})
		} else if s.inForce(until) {
			list = append(list, NegativeAnchor{zone, until})
		}
	}
	slices.SortFunc(list, func(a, b NegativeAnchor) int { return a.Zone.Compare(b.Zone) })
	return list
}

// dropExpired forgets the negative anchors that have ended, and returns their zones. If the clock has
// been set back, it holds the others to a week.
func (s *Store) dropExpired() (zones []dnswire.Name) {
	s.mu.Lock()
	defer s.mu.Unlock()
	latest, shortened := s.now().Add(maxNegativeLifetime), false
	for zone, until := range s.negative {
		if until.After(latest) && !until.Equal(forever) {
			s.negative[zone], shortened = latest, true
		} else if !s.inForce(until) {
			delete(s.negative, zone)
			zones = append(zones, zone)
			s.log.Info("negative trust anchor expired", zap.Stringer("zone", zone))
		}
	}
	if len(zones) > 0 || shortened {
		s.publish()
	}
	return zones
}

// WithoutNegative returns a copy that has only the positive anchors, with which to find out whether a
// zone validates again (RFC 7646 §4). It has no state file, and does not follow s.
func (s *Store) WithoutNegative() *Store {
	s.mu.Lock()
	defer s.mu.Unlock()
	bare := &Store{
		now: s.now, log: s.log, file: statefile.New("", stateFormat, s.log),
		points: maps.Clone(s.points), negative: map[dnswire.Name]time.Time{},
	}
	bare.publish()
	return bare
}
