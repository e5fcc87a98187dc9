package authority

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/auth/journal"
	"github.com/sottodns/sotto/internal/sys/statefile"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/xfr"
)

const (
	// smallZone is the size up to which a zone file costs little more to write than an entry in the journal.
	// Such a file is always current, and its journal serves only IXFR.
	smallZone = 16 << 10
	// mostPending is how many times its limit a journal may hold, while folding fails or falls behind.
	mostPending = 4
)

// A store makes the versions of a zone last, in a zone file and a journal. Between them, the two hold every change
// that save has accepted. The journal's pending entries are folded into the file later: see [servedZone.fold].
type store struct {
	history atomic.Pointer[journal.History] // is ahead of the version in service, or level with it
	foldDue xfr.Trigger

	turn       semaphore // guards the rest, and makes the zone's changes take turns
	file       zoneFile
	journal    journal.File
	journalLog *statefile.File
	behind     bool   // the disk lacks the version in service, so the next save must write the zone file
	abortFold  func() // stops the fold that is under way, if any, and waits for it
}

func newStore(path string, origin dnswire.Name) *store {
	s := &store{foldDue: xfr.NewTrigger(), turn: make(semaphore, 1), file: zoneFile{path: path}, abortFold: func() {}}
	s.journal.Origin = origin
	if info, err := os.Stat(path); path != "" && (err != nil || info.Mode().IsRegular()) {
		s.journal.Path = s.file.target() + ".journal"
	}
	s.history.Store(&journal.History{})
	return s
}

// reportTo must be called before anything is saved.
func (s *store) reportTo(log *zap.Logger) {
	s.file.state = statefile.New(s.file.path, writtenFormat, log)
	s.journalLog = statefile.New(s.journal.Path, journal.Format, log)
}

// readJournal must come before the zone file is read, since a running server may fold in between.
func (s *store) readJournal() (torn int, err error) {
	if _, err := journal.Format.Check(s.journal.Path); err != nil {
		return 0, err
	}
	history, torn, err := s.journal.Read()
	s.history.Store(&history)
	return torn, err
}

func (s *store) warnOfTornEnd(log *zap.Logger, bytes int) {
	if bytes > 0 {
		log.Warn("the journal ends in an incomplete or damaged entry, which is left out; after a crash, that is a change that was never acknowledged",
			zap.String("file", s.journal.Path), zap.Int("bytes", bytes))
	}
}

// save makes the next version last. before is nil if there was none. After an error, which has been logged, the
// history is as it was. The caller holds the turn.
func (s *store) save(ctx context.Context, before, next *zone.Zone, cause journal.Cause) error {
	history, gap := s.extended(before, next, cause)
	_, pending := history.Pending()
	_, err := os.Stat(s.file.path)
	if s.behind || gap || next.Size() <= smallZone || pending > mostPending*journal.Limit(next) || errors.Is(err, fs.ErrNotExist) || s.journal.Path == "" {
		return s.saveWhole(ctx, next, history)
	}
	history = history.Trimmed(journal.Limit(next))
	if err := s.journalLog.SaveBy(func() error { return s.journal.Save(history) }); err != nil {
		return err
	}
	s.history.Store(&history)
	s.foldDue.Fire()
	return nil
}

// extended returns the history with one more version, and reports whether it lacks the changes that lead there.
func (s *store) extended(before, next *zone.Zone, cause journal.Cause) (h journal.History, gap bool) {
	h = *s.history.Load()
	if before == nil || before.Fingerprint() == next.Fingerprint() {
		return h.LeadingTo(next), true
	}
	entry := journal.Between(before, next, cause)
	return h.LeadingTo(before).With(entry), entry.IsGap()
}

func (s *store) saveWhole(ctx context.Context, data *zone.Zone, history journal.History) error {
	s.abortFold()
	if err := s.file.state.SaveBy(func() error { return s.file.replace(ctx, data, nil) }); err != nil {
		return err
	}
	s.behind = false
	s.noteFolded(history.Folded(0), data)
	return nil
}

// noteFolded tells the journal what the zone file now has. A failure loses no record: the file's fingerprint
// says the same.
func (s *store) noteFolded(history journal.History, data *zone.Zone) {
	history = history.Trimmed(journal.Limit(data))
	s.history.Store(&history)
	if !history.Empty() {
		_ = s.journalLog.SaveBy(func() error { return s.journal.Save(history) })
	}
}

// A loaded zone is what a primary's file and journal come to.
type loaded struct {
	data    *zone.Zone
	file    fs.FileInfo     // as it was read
	history journal.History // as it stands to the file
	edited  bool            // the file is not one that the history knows
	merged  int             // the updates that the edited file lacked
	torn    int             // the bytes left out at the end of the journal
	damage  error           // why the journal was left out, if it was
}

// catchUp adds the pending updates of the zone's former file, if this is that file, moved or copied without its journal.
func (l *loaded) catchUp(former journal.History) {
	if own, _ := l.history.Pending(); own > 0 {
		return
	}
	data, history, _ := former.Restore(l.data) // after an error, the former file gets the updates
	if pending, _ := history.Pending(); data != nil && pending > 0 {
		l.data, l.history, l.edited = data, history, false
	}
}

// open is load for a zone that is not in service, whose history is on disk. A damaged journal stops it, unless
// the zone file is known to have all the changes.
func (s *store) open(origin dnswire.Name, covert dnswire.Covert) (loaded, error) {
	torn, unread := s.readJournal()
	l, err := s.load(origin, covert)
	damage, damaged := errors.AsType[*journal.DamageError](unread)
	switch {
	case err != nil:
		return l, err
	case damaged && !damage.Spares(l.data):
		return l, fmt.Errorf("%w: restore it from a backup, or move it away to give up the updates that only it has", damage)
	case !damaged && unread != nil:
		return l, unread
	}
	l.torn, l.damage = torn, unread
	return l, nil
}

// succeed takes the history of the store that s replaces. That is whole, whatever has happened to the journal.
func (s *store) succeed(old *store) {
	s.history.Store(old.history.Load())
	if old.journal.Path == s.journal.Path {
		s.journal = old.journal
	}
}

// load reads a primary's zone file, and brings it up to date from the history. It changes nothing.
func (s *store) load(origin dnswire.Name, covert dnswire.Covert) (l loaded, err error) {
	inFile, err := s.file.read(origin, covert)
	if err != nil {
		return l, err
	}
	l.file = inFile.info
	l.data, l.history, err = s.history.Load().Restore(inFile.data)
	if l.data == nil && err == nil {
		l.edited = true
		l.data, l.merged, err = l.history.Merge(inFile.data, inFile.base)
	}
	if err != nil {
		return l, fmt.Errorf("the updates in %s cannot be made in %s: %w; undo your change, reload, and make it again", s.journal.Path, s.file.path, err)
	}
	return l, nil
}

// adopt makes a loaded zone the latest version, after before, which is nil at start. The caller holds the turn.
func (s *store) adopt(log *zap.Logger, before *zone.Zone, l loaded, servesIXFR bool) {
	s.abortFold()
	s.warnOfTornEnd(log, l.torn)
	if l.damage != nil {
		s.journalLog.Load(func(string, time.Time) error { return l.damage })
	}
	s.file.seen, s.behind = l.file, false
	s.history.Store(&l.history)
	if l.history.Empty() && (before == nil || !servesIXFR) {
		return
	}
	if l.edited {
		warnOfUndone(log, l.history.Undone(l.data))
	}
	history, _ := s.extended(before, l.data, journal.Edit)
	switch pending, _ := history.Pending(); {
	case l.merged > 0:
		log.Warn("the edited zone file lacked updates that are in the journal, so they have been made again on top of the edit",
			zap.Int("updates", l.merged), zap.Uint32("serial", l.data.Serial()))
		s.history.Store(&history)
		s.behind = s.saveWhole(context.Background(), l.data, history) != nil
	case l.edited || l.history.Empty() || pending == 0:
		history = history.Folded(0).Trimmed(journal.Limit(l.data))
		s.history.Store(&history)
		s.saveIfPossible(log, history)
	default: // the journal may have been removed, or left beside a former file
		_ = s.journalLog.SaveBy(func() error { return s.journal.Save(l.history) })
	}
}

// saveIfPossible is for a history that only IXFR needs. A zone that takes no updates may well lie in a
// read-only folder, so a failure is no error.
func (s *store) saveIfPossible(log *zap.Logger, history journal.History) {
	if history.Empty() {
		return
	}
	_ = s.journalLog.SaveBy(func() error {
		if err := s.journal.Save(history); err != nil {
			log.Info("the differences for IXFR will not outlast a restart", zap.Error(err))
		}
		return nil
	})
}

func warnOfUndone(log *zap.Logger, changes []zone.Change) {
	if len(changes) > 0 {
		first := dnswire.Question{Name: changes[0].Record.Name, Type: changes[0].Record.Type}
		log.Warn("the edited zone file undoes changes that updates had made", zap.Int("records", len(changes)), zap.Stringer("first", first))
	}
}
