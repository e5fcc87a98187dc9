package authority

import (
	"context"
	"errors"
	"os"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/auth/journal"
	"github.com/sottodns/sotto/internal/sys/background"
)

const (
	// foldRate sets how long changes gather before a fold: a second for so many bytes of the zone. So
	// folding takes the same small share of the machine, whatever the size.
	foldRate = 100 << 10
	// lastFoldTime is what a stop or a reload gives to the folds of all the zones that it retires.
	lastFoldTime = 4 * time.Second
)

var errEdited = errors.New("it has been edited, so its updates stay in the journal: reload")

// startFolding keeps the journals of the state in force short, until s.stopFolding is called. It begins with
// what is pending now, so that a reload brings every zone file up to date.
func (s *Server) startFolding() {
	ctx, cancel := context.WithCancel(context.Background())
	var folds sync.WaitGroup
	for _, z := range s.state.Load().zones {
		pending, _ := z.store.history.Load().Pending()
		folds.Go(func() {
			background.Keep(ctx, s.log, func(ctx context.Context) { z.keepFolding(ctx, pending > 0) })
		})
	}
	s.stopFolding = func() {
		cancel()
		folds.Wait()
	}
}

// foldRetired folds the zones whose files go out of service, once their tasks have stopped. next is the zones
// that follow, if any. What there is no time for stays in the journals.
func (s *Server) foldRetired(next map[dnswire.Name]*servedZone) {
	ctx, cancel := context.WithTimeout(context.Background(), lastFoldTime)
	defer cancel()
	for name, z := range s.state.Load().zones {
		if next[name] != nil && next[name].File == z.File {
			continue
		}
		lacked, _ := z.store.history.Load().Pending()
		_ = background.Run(s.log, func() { z.fold(ctx) })
		if pending, _ := z.store.history.Load().Pending(); pending > 0 {
			z.log.Warn("the zone file lacks the latest changes: keep its journal, from which the next start takes them", zap.Int("changes", pending))
		} else if lacked > 0 && next[name] != nil && !next[name].hasLoaded(z.data.Load()) {
			z.log.Warn("the zone has a new file, which may lack the changes that have just been written to the old one", zap.String("old", z.File))
		}
	}
}

func (z *servedZone) keepFolding(ctx context.Context, atOnce bool) {
	for ok := !atOnce || z.fold(ctx); ctx.Err() == nil; ok = z.fold(ctx) {
		z.awaitFold(ctx, ok)
	}
}

// awaitFold waits until pending changes are old enough or, unless the last fold failed, many enough.
func (z *servedZone) awaitFold(ctx context.Context, mayHurry bool) {
	var due <-chan time.Time
	for {
		if data := z.data.Load(); data != nil {
			count, bytes := z.store.history.Load().Pending()
			if mayHurry && bytes > journal.Limit(data)/2 {
				return
			}
			if count > 0 && due == nil {
				due = time.After(time.Duration(1+data.Size()/foldRate) * time.Second)
			}
		}
		select {
		case <-z.store.foldDue:
		case <-due:
			return
		case <-ctx.Done():
			return
		}
	}
}

// fold writes the zone file, if the journal has changes that it lacks. It holds the turn only at the start
// and at the end, so changes go on meanwhile. It reports false after a failure, which it has logged.
func (z *servedZone) fold(ctx context.Context) bool {
	s := z.store
	if !s.turn.wait(ctx) {
		return false
	}
	data := z.data.Load()
	folding, _ := s.history.Load().Pending()
	edited := func() bool { return !z.isSecondary() && s.file.edited() }
	if folding == 0 || edited() {
		s.turn.release()
		return folding == 0
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := make(chan struct{})
	defer close(done)
	s.abortFold = func() {
		cancel()
		<-done
	}
	s.turn.release()

	held := false
	defer func() {
		if held {
			s.turn.release()
		}
	}()
	err := s.file.replace(ctx, data, func() error {
		held = s.turn.wait(ctx)
		if held && edited() {
			return errEdited
		}
		return ctx.Err()
	})
	held = held || s.turn.wait(ctx)
	if !held || err != nil && ctx.Err() != nil || s.file.state.SaveBy(func() error { return err }) != nil {
		return false
	}
	if z.isSecondary() {
		confirmed := time.Unix(0, z.confirmed.Load())
		_ = os.Chtimes(s.file.path, confirmed, confirmed) // the time of writing is nearly as good
	}
	history := s.history.Load()
	pending, _ := history.Pending()
	s.behind = false
	s.noteFolded(history.Folded(pending-folding), data)
	z.log.Info("zone file written", zap.Uint32("serial", data.Serial()))
	return true
}
