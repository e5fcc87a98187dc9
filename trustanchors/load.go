package trustanchors

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/slogcore"
	"github.com/sottodns/sotto/internal/sys/statefile"
	"github.com/sottodns/sotto/internal/sys/textfile"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/validator"
)

// Config says which anchors a [Store] starts with. The zero value has none, so nothing is
// validated.
type Config struct {
	// BuiltIn trusts the root's keys that this release knows, unless Files has some for the root.
	BuiltIn bool
	// Files hold DS or DNSKEY records, as in a zone file or dig's output.
	Files []string
	// Text holds more of the same, and counts as one more file.
	Text string
	// Negative lists zones at and below which nothing is validated.
	Negative []dnswire.Name
	// StateFile keeps what [Store.Track] learns and [Store.AddNegative] adds. Without one, anchors
	// from Files are not tracked.
	StateFile string

	// Check, if set, judges each anchor: give it the validator's CheckAnchor. After
	// [validator.ErrUnsupported] the anchor is skipped with a warning; any other error fails Load.
	Check func(ds []byte) error
	// Previous is the Store that this one replaces on a reload, if any. Its tracked keys and the
	// negative anchors added to it are copied. End its Track before starting the new one's.
	Previous *Store

	Now    func() time.Time // nil: time.Now
	Log    *zap.Logger      // nil: no log
	Logger *slog.Logger     // gets the same lines as Log; nil: none
}

// Load reads the anchors and their saved state. It writes nothing.
func Load(config Config) (*Store, error) {
	s := &Store{
		now:       config.Now,
		log:       slogcore.Tee(config.Log, config.Logger),
		stateFile: config.StateFile,
		negative:  map[dnswire.Name]time.Time{},
	}
	if s.now == nil {
		s.now = func() time.Time { return time.Now().Round(0) }
	}
	s.file = statefile.New(s.stateFile, stateFormat, s.log)
	var err error
	s.points, err = configuredPoints(config, s.log)
	if err != nil {
		return nil, err
	}
	saved := s.readState()
	if config.Previous != nil {
		s.inherit(config.Previous, saved)
	}
	for zone, old := range saved {
		if p, ok := s.points[zone]; ok && s.tracks(p) {
			s.resume(p, old)
		}
	}
	for _, zone := range config.Negative {
		if err := layout.CheckName(zone); err != nil {
			return nil, fmt.Errorf("a negative anchor: %w", err)
		}
		s.negative[zone] = forever
	}
	s.publish()
	return s, nil
}

func configuredPoints(config Config, log *zap.Logger) (map[dnswire.Name]trustPoint, error) {
	records, builtIn, err := readRecords(config, log)
	if err != nil {
		return nil, err
	}
	anchors := map[dnswire.Name][]ds{}
	for _, r := range records {
		if config.Check != nil {
			err = config.Check([]byte(r.ds))
		}
		switch {
		case err == nil:
			anchors[r.zone] = append(anchors[r.zone], r.ds)
		case errors.Is(err, validator.ErrUnsupported):
			log.Warn("trust anchor skipped; a zone that is left under none is not validated",
				zap.String("at", r.place), zap.Stringer("zone", r.zone), zap.Uint16("key", r.ds.keyTag()), zap.Error(err))
		default:
			return nil, fmt.Errorf("%s: the anchor for %s with key tag %d: %w", r.place, r.zone, r.ds.keyTag(), err)
		}
	}
	points := map[dnswire.Name]trustPoint{}
	for zone, list := range anchors {
		slices.Sort(list)
		points[zone] = newTrustPoint(zone, slices.Compact(list), builtIn && zone == dnswire.Root)
	}
	return points, nil
}

// readRecords gathers the files' anchors, and reports whether it added the built-in ones.
func readRecords(config Config, log *zap.Logger) (records []record, builtIn bool, err error) {
	if config.Text != "" {
		records, err = parseFile("text", []byte(config.Text), log)
		if err != nil {
			return nil, false, err
		}
	}
	for _, path := range config.Files {
		text, err := textfile.Read(path, maxFileSize)
		if err != nil {
			return nil, false, err
		}
		more, err := parseFile(path, text, log)
		if err != nil {
			return nil, false, err
		}
		records = append(records, more...)
	}
	if !config.BuiltIn || slices.ContainsFunc(records, func(r record) bool { return r.zone == dnswire.Root }) {
		return records, false, nil
	}
	root, err := parseFile("built-in", []byte(rootAnchors), log)
	return append(records, root...), true, err
}

// inherit copies what old gained while it ran. Its memory is at least as new as its own state file.
func (s *Store) inherit(old *Store, saved map[dnswire.Name]trustPoint) {
	old.mu.Lock()
	defer old.mu.Unlock()
	s.negative = maps.Clone(old.negative)
	maps.DeleteFunc(s.negative, func(_ dnswire.Name, until time.Time) bool { return until.Equal(forever) })
	for zone, p := range old.points {
		if _, onDisk := saved[zone]; old.tracks(p) && (!onDisk || old.stateFile == s.stateFile) {
			saved[zone] = p
		}
	}
}

// resume takes up the tracking of p from an earlier state.
func (s *Store) resume(p, old trustPoint) {
	if !slices.Equal(p.Configured, old.Configured) {
		s.log.Info("the configured trust anchors changed, so tracking starts again from them", zap.Stringer("zone", p.Zone))
	}
	p = p.resume(old)
	s.points[p.Zone] = p
	if p.deleted() {
		s.logDeleted(p.Zone)
	}
}
