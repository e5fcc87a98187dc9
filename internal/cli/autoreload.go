package cli

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/sottodns/sotto/internal/config"
)

const pollEvery = time.Second

// A fileWatch notices when the settings file has changed, or one that it includes or takes networks from.
// It goes by the content, since a ConfigMap's file is swapped behind two links and no event names it.
type fileWatch struct {
	loaded atomic.Pointer[[]config.Input] // as the latest load found them, whether or not it succeeded
	last   []config.Input                 // as the latest look found them
}

// watch is called before the settings are loaded, so that it hears of what each load reads.
func (s *settingsFlags) watch() *fileWatch {
	w := new(fileWatch)
	s.sources.Read = func(inputs []config.Input) { w.loaded.Store(&inputs) }
	return w
}

// changed reports whether two looks in a row have found the same new content. A file that has become
// missing or empty, or is still changing, is taken to be in mid-write.
func (w *fileWatch) changed() bool {
	var now []config.Input
	renewed := false
	for _, was := range *w.loaded.Load() {
		is := was.Again()
		now, renewed = append(now, is), renewed || is != was && !is.Empty()
	}
	settled := slices.Equal(now, w.last)
	w.last = now
	return renewed && settled && !now[0].Empty()
}
