package resolver

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/background"
	"github.com/sottodns/sotto/internal/sys/sharded"
)

// maxOptional is how many tasks may run before those that nothing waits for are skipped.
const maxOptional = 256

// goroutines owns all that a resolver runs in the background.
type goroutines struct {
	log      *zap.Logger
	groups   sharded.Set[goroutineGroup]
	stopping chan struct{}
	tasks    atomic.Int32 // that are running
}

type goroutineGroup struct {
	mu      sync.Mutex // orders the start of work with stop
	running sync.WaitGroup
}

func newGoroutines(log *zap.Logger) *goroutines {
	return &goroutines{log: log, groups: sharded.NewSet[goroutineGroup](), stopping: make(chan struct{})}
}

// enter counts a piece of work in a group, whose Done must be called. It returns nil once the resolver is stopping.
func (g *goroutines) enter() *sync.WaitGroup {
	group := g.groups.Any()
	group.mu.Lock()
	defer group.mu.Unlock()
	if g.stopped() {
		return nil
	}
	group.running.Add(1)
	return &group.running
}

// haveRoom reports whether work that nothing waits for may start.
func (g *goroutines) haveRoom() bool { return g.tasks.Load() < maxOptional }

func (g *goroutines) stopped() bool {
	select {
	case <-g.stopping:
		return true
	default:
		return false
	}
}

func (g *goroutines) stop() {
	for group := range g.groups.All() {
		group.mu.Lock()
		defer group.mu.Unlock()
	}
	if !g.stopped() {
		close(g.stopping)
	}
}

func (g *goroutines) wait() {
	for group := range g.groups.All() {
		group.running.Wait()
	}
}

// A task is work in the background that gives a V. A nil task is one that was not started.
type task[V any] struct {
	started time.Time
	done    chan struct{}
	// hasKey is set once a search for a key has one in hand, and only its validation remains.
	hasKey atomic.Bool

	// These may be read once done is closed.
	value V
	ok    bool // the work came to a conclusion
}

// startTask runs work, which reports whether it came to a conclusion, and then ended, which may be nil.
// It returns nil if the resolver is stopping.
func startTask[V any](g *goroutines, work func(*task[V]) (V, bool), ended func()) *task[V] {
	group := g.enter()
	if group == nil {
		return nil
	}
	t := &task[V]{started: time.Now(), done: make(chan struct{})}
	g.tasks.Add(1)
	go func() {
		defer group.Done()
		defer close(t.done)
		defer g.tasks.Add(-1)
		if ended != nil {
			defer ended()
		}
		_ = background.Run(g.log, func() { t.value, t.ok = work(t) }) // a panic is in the log
	}()
	return t
}

// wait waits for the task to end, and reports whether it did by the given time.
func (t *task[V]) wait(until time.Time) bool {
	if t.ended() {
		return true
	}
	timer := time.NewTimer(time.Until(until))
	defer timer.Stop()
	select {
	case <-t.done:
		return true
	case <-timer.C:
		return false
	}
}

func (t *task[V]) ended() bool {
	if t == nil {
		return true
	}
	select {
	case <-t.done:
		return true
	default:
		return false
	}
}

// result returns the task's conclusion, if it has one yet.
func (t *task[V]) result() (value V, ok bool) {
	if t == nil || !t.ended() {
		return value, false
	}
	return t.value, t.ok
}

// tasks is the work of one kind that is under way, at most once for each key. The zero value is ready.
//
// Lookups wait for searches for keys and for checks of the root. A search for a key waits for another only
// as [mayRecheck] allows, and a check of the root waits for neither kind, so the waits form no cycle.
type tasks[K comparable, V any] struct {
	mu      sync.Mutex
	running map[K]*task[V]
}

// join returns the task that is under way for key. If there is none, it starts one unless admit refuses.
func (ts *tasks[K, V]) join(g *goroutines, key K, admit func() bool, work func(*task[V]) (V, bool)) *task[V] {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if t := ts.running[key]; t != nil || !admit() {
		return t
	}
	t := startTask(g, work, func() {
		ts.mu.Lock()
		defer ts.mu.Unlock()
		delete(ts.running, key)
	})
	if ts.running == nil {
		ts.running = make(map[K]*task[V])
	}
	if t != nil {
		ts.running[key] = t
	}
	return t
}

// none is the key of a task that runs once at most, and the value of one that gives nothing.
type none = struct{}

func always() bool { return true }

// A call is the results of a function that runs as a task.
type call[T any] struct {
	value T
	err   error
}

func startCall[T any](g *goroutines, work func() (T, error)) *task[call[T]] {
	return startTask(g, func(*task[call[T]]) (call[T], bool) {
		value, err := work()
		return call[T]{value, err}, true
	}, nil)
}

// finishCall waits for the results of [startCall] until ctx ends.
func finishCall[T any](ctx context.Context, t *task[call[T]]) (zero T, _ error) {
	if t == nil {
		return zero, errClosed
	}
	select {
	case <-ctx.Done():
		return zero, ctx.Err()
	case <-t.done:
	}
	if !t.ok {
		return zero, dnswire.AsError(background.ErrPanic)
	}
	return t.value.value, t.value.err
}

// detach waits for work only until ctx ends. The work goes on, since others may share it.
// If ctx cannot end, it takes no goroutine.
func detach[T any](ctx context.Context, g *goroutines, work func() (T, error)) (zero T, _ error) {
	if ctx.Done() == nil {
		return work()
	}
	if err := ctx.Err(); err != nil {
		return zero, err
	}
	return finishCall(ctx, startCall(g, work))
}
