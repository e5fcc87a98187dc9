package transport

import (
	"context"
	"errors"
	"os"
	"sync"
	"time"
)

// A Wait says how long to wait for a reply, handshakes included.
type Wait struct {
	Timeout time.Duration
	// Extend, if set, is called whenever the wait runs out, and returns how much longer to listen, if at all.
	// It may be called on another goroutine, but not after the exchange has returned.
	Extend func() time.Duration
}

// context returns one that ends with the wait. Its cause is then [context.DeadlineExceeded].
func (w Wait) context(parent context.Context) (context.Context, context.CancelFunc) {
	if w.Extend == nil {
		return context.WithTimeout(parent, w.Timeout)
	}
	ctx, cancel := context.WithCancelCause(parent)
	var mu sync.Mutex // guards timer, and orders Extend with the end of the exchange
	var timer *time.Timer
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(w.Timeout, func() {
		mu.Lock()
		defer mu.Unlock()
		if ctx.Err() != nil {
			return
		}
		if more := w.Extend(); more > 0 {
			timer.Reset(more)
		} else {
			cancel(context.DeadlineExceeded)
		}
	})
	return ctx, func() {
		mu.Lock()
		defer mu.Unlock()
		timer.Stop()
		cancel(nil)
	}
}

// For returns the first of a datagram's packets that accept takes. The wait counts from start.
func (w Wait) For(d Datagram, start time.Time, accept func(reply []byte) bool) ([]byte, error) {
	for deadline := start.Add(w.Timeout); ; {
		packet, err := d.Receive(deadline)
		if err == nil && accept(packet) {
			return packet, nil
		}
		if err == nil && !time.Now().Before(deadline) { // a flood of forgeries must not prolong the wait
			err = os.ErrDeadlineExceeded
		}
		switch {
		case err == nil:
		case w.Extend == nil || !errors.Is(err, os.ErrDeadlineExceeded):
			return nil, err
		case time.Now().Before(deadline): // a lower layer has timed out, and is listening no longer
			return nil, err
		default:
			more := w.Extend()
			if more <= 0 {
				return nil, err
			}
			deadline = time.Now().Add(more)
		}
	}
}
