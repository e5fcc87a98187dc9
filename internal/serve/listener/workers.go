package listener

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/sottodns/sotto/internal/sys/sharded"
)

const (
	// maxWorkers is a backstop, at which reading pauses. Handlers shed load
	// long before, in Quick.
	maxWorkers        = 1 << 15
	workerIdleTimeout = 10 * time.Second
)

// An origin is the socket or connection that a request came by.
type origin interface {
	// send sends one reply. back matters only for UDP.
	send(reply []byte, back *route) error
	// served is called when the handler is done with the request.
	served()
}

// workerPools run Serve on goroutines that are used again, because growing a
// new stack for each resolution costs more than much of the resolution.
type workerPools struct{ sharded.Set[workerPool] }

// A workerPool has its share of maxWorkers.
type workerPool struct {
	serve   func(*Request, func([]byte) error)
	limit   int
	running sync.WaitGroup

	mu     sync.Mutex
	freed  sync.Cond
	idle   []*worker // a stack, so that few stay warm and the rest can retire
	busy   int
	unused int // how many at the bottom of idle have lain there for this whole period
}

type worker struct {
	wake chan struct{} // closed to retire it
	req  Request
	wire [usualQuery]byte
	from origin
	back route
}

func newWorkerPools(serve func(*Request, func([]byte) error)) workerPools {
	pools := workerPools{sharded.NewSet[workerPool]()}
	for p := range pools.All() {
		p.serve, p.limit, p.freed.L = serve, maxWorkers/pools.Len(), &p.mu
	}
	return pools
}

// dispatch has a copy of req served, which takes over req.Postponed.
func (pools workerPools) dispatch(req *Request, from origin, back route) {
	w := pools.take()
	w.req.Wire, w.req.Client, w.req.Protocol = append(w.wire[:0], req.Wire...), req.Client, req.Protocol
	w.req.Listener, w.req.Destination, w.from, w.back = req.Listener, req.Destination, from, back
	w.req.Proxied, w.req.Tokens, w.req.Session = req.Proxied, req.Tokens, req.Session
	w.req.Postponed, req.Postponed = req.Postponed, nil
	w.wake <- struct{}{}
}

// take waits only if every pool is full.
func (pools workerPools) take() *worker {
	if w := pools.Any().take(false); w != nil {
		return w
	}
	for p := range pools.All() {
		if w := p.take(false); w != nil {
			return w
		}
	}
	return pools.Any().take(true)
}

// take returns nil if the pool is full and it is not to wait.
func (p *workerPool) take(wait bool) *worker {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.busy == p.limit {
		if !wait {
			return nil
		}
		p.freed.Wait()
	}
	p.busy++
	if last := len(p.idle) - 1; last >= 0 {
		w := p.idle[last]
		p.idle[last], p.idle, p.unused = nil, p.idle[:last], min(p.unused, last)
		return w
	}
	w := &worker{wake: make(chan struct{}, 1)}
	p.running.Go(func() { p.work(w) })
	return w
}

func (p *workerPool) work(w *worker) {
	var replied bool
	send := func(reply []byte) error {
		// A lone reply frees its worker at once. A transfer keeps to its client's pace.
		if s, ok := w.from.(*stream); ok && replied {
			s.awaitClient()
		}
		replied = true
		return w.from.send(reply, &w.back)
	}
	w.req.wayBack = func() Return { return Return{w.from, w.back} }
	for range w.wake {
		replied = false
		p.serve(&w.req, send)
		w.from.served()
		w.from, w.req.Wire, w.req.Postponed, w.req.Session = nil, nil, nil, nil

		p.mu.Lock()
		p.idle = append(p.idle, w)
		p.busy--
		p.mu.Unlock()
		p.freed.Signal()
	}
}

// retireIdle ends the workers that a whole period has not needed, until ctx ends.
func (pools workerPools) retireIdle(ctx context.Context) {
	ticks := time.Tick(workerIdleTimeout)
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
			for p := range pools.All() {
				p.mu.Lock()
				p.retire(p.unused)
				p.mu.Unlock()
			}
		}
	}
}

func (p *workerPool) retire(n int) {
	for _, w := range p.idle[:n] {
		close(w.wake)
	}
	p.idle = slices.Delete(p.idle, 0, n)
	p.unused = len(p.idle)
}

// await returns when no worker is busy. Nothing may be dispatched any more.
func (pools workerPools) await() {
	for p := range pools.All() {
		p.mu.Lock()
		for p.busy > 0 {
			p.freed.Wait()
		}
		p.freed.Broadcast() // Close may be waiting too
		p.mu.Unlock()
	}
}

// close waits for the workers, and ends them.
func (pools workerPools) close() {
	pools.await()
	for p := range pools.All() {
		p.mu.Lock()
		p.retire(len(p.idle))
		p.mu.Unlock()
		p.running.Wait()
	}
}
