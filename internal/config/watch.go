package config

import (
	"slices"
	"sync/atomic"
	"time"
)

// PollEvery is how often to call [Watch.Changed].
const PollEvery = time.Second

// A Watch notices when the settings file has changed, or one that it includes or takes networks from.
// It goes by the content, since a ConfigMap's file is swapped behind two links and no event names it.
type Watch struct {
	loaded atomic.Pointer[[]Input] // as the latest load found them, whether or not it succeeded
	last   []Input                 // as the latest look found them
}

// Watch is called before the settings are loaded, so that it hears of what each load reads.
func (src *Sources) Watch() *Watch {
	w := new(Watch)
	src.Read = func(inputs []Input) { w.loaded.Store(&inputs) }
	return w
}

// Changed reports whether two looks in a row have found the same new content. A file that has become
// missing or empty, or is still changing, is taken to be in mid-write.
func (w *Watch) Changed() bool {
	var now []Input
	renewed := false
	for _, was := range *w.loaded.Load() {
		is := was.Again()
		now, renewed = append(now, is), renewed || is != was && !is.Empty()
	}
	settled := slices.Equal(now, w.last)
	w.last = now
	return renewed && settled && !now[0].Empty()
}
