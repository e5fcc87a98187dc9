package listener

import (
	"slices"
	"time"
)

// A listener that retires has been removed, or has left its sockets to a new process. Unlike one that
// closes, it takes its time, so as to lose nothing.
const (
	// Linger is how long its sockets are still read, for what was queued and for handshakes under way.
	Linger = 500 * time.Millisecond
	// A connection is then closed once it has been quiet for retiringIdle, or after patience, as soon
	// as nothing is owed to it. The listener closes after retireTimeout, whatever is left.
	retiringIdle  = 2 * time.Second
	patience      = 25 * time.Second
	retireTimeout = 30 * time.Second
)

// release gives the sockets back to the pool, which has new clients go elsewhere.
func (l *Listener) release() {
	l.releasing.Do(func() {
		for _, socket := range slices.Backward(l.held) {
			socket.Release()
		}
	})
}

// retire returns when the listener has closed. QUIC connections cannot be left to go on, since their
// packets now reach another reader.
func (l *Listener) retire() {
	defer l.Close()
	if l.usesQUIC {
		return
	}
	l.retiredAt.Store(new(time.Now()))
	select {
	case <-time.After(Linger):
	case <-l.stopping.Done():
	}
	l.stopAccepting()
	defer time.AfterFunc(retireTimeout, l.Close).Stop()
	l.running.Wait()
	l.workers.await()
}

func (l *Listener) isRetiring() bool { return l.retiredAt.Load() != nil }

// Keepalive is the timeout to offer a client of TCP or TLS. Once the listener retires it is zero, which has
// the client ask no more and hang up when it has its replies (RFC 7828 §3.3.2).
func (r *Request) Keepalive() time.Duration {
	if r.Session != nil && r.Session.stream.l.isRetiring() {
		return 0
	}
	return IdleTimeout
}

// idleTimeout is how long a connection may now be quiet.
func (l *Listener) idleTimeout() time.Duration {
	switch at := l.retiredAt.Load(); {
	case at == nil:
		return l.cfg.idle
	case time.Since(*at) < patience:
		return min(l.cfg.idle, retiringIdle)
	}
	return 0
}
