package resolver

import (
	"encoding/binary"
	"math"
	"sync"
	"time"

	"github.com/sottodns/sotto/internal/resolve/upstream"
	"github.com/sottodns/sotto/internal/sys/background"
	"github.com/sottodns/sotto/internal/wire/ecs"
)

// A flight is one exchange with a server. It runs on a goroutine of its own, so that a round can ask
// the next server and still hear a late reply from this one. It waits for the network alone, and any
// number of rounds may wait for it.
type flight struct {
	query *upstream.Query

	mu       sync.Mutex // guards all below
	status   flightStatus
	watchers []chan<- none
}

type flightStatus struct {
	overdue error // why there was no reply by the timeout; nil before then
	ended   bool
	reply   *reply // once it has ended, if err is nil
	err     error
}

func (f *flight) read() flightStatus {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.status
}

func (f *flight) update(change func(*flightStatus)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change(&f.status)
	for _, wake := range f.watchers {
		select {
		case wake <- none{}:
		default: // it has yet to look since the last time
		}
	}
}

// flights holds the exchanges that can still be joined: those that are neither overdue nor over.
type flights struct {
	mu    sync.Mutex
	byKey map[string]*flight
}

// joinFlight returns the flight that is the same as q, or else starts one. wake, which must have room for
// one value, gets one when its status changes.
func joinFlight(l *lookup, q *upstream.Query, retrying bool, wake chan<- none) *flight {
	key := flightKey(q, retrying)
	fs := l.request.generation.flights.For(key)
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if f := fs.byKey[key]; f != nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.watchers = append(f.watchers, wake)
		return f
	}
	f := &flight{query: q, watchers: []chan<- none{wake}}
	if !l.request.resolver.goroutines.start(func() { fs.run(key, f, l, retrying) }) {
		f.status = flightStatus{ended: true, err: errClosed}
		return f
	}
	if fs.byKey == nil {
		fs.byKey = make(map[string]*flight)
	}
	fs.byKey[key] = f
	return f
}

func (fs *flights) remove(key string, f *flight) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.byKey[key] == f {
		delete(fs.byKey, key)
	}
}

// flightKey says which exchanges are the same. At first any of the zone's servers will do, if it is
// asked with the same protection. After a failure, it must be the one that was chosen, in the same way.
func flightKey(q *upstream.Query, retrying bool) string {
	key := make([]byte, 0, 128)
	key = binary.BigEndian.AppendUint16(append(append(key, q.Zone...), q.Name...), q.Type)
	key = append(key, byte(q.To.Protocol))
	if q.Recursive || q.Probe || retrying {
		key = append(q.To.Addr.AppendTo(key), byte(q.EDNS), byte(q.Retry))
	}
	if retrying && q.Upgrade {
		key = append(key, 1)
	}
	if q.OverTCP {
		key = append(key, 2)
	}
	if q.Subnet.IsValid() {
		key = ecs.Append(append(key, 3), q.Subnet)
	}
	if q.Key != nil {
		key = append(append(key, 0), q.Key.RDATA()...)
	}
	return string(key)
}

func (fs *flights) run(key string, f *flight, l *lookup, retrying bool) {
	var got *reply
	err := background.ErrPanic // unless the exchange returns
	_ = background.Run(l.request.resolver.log, func() {
		got, err = exchange(l, f.query, retrying, func(reason error) {
			fs.remove(key, f)
			f.update(func(s *flightStatus) { s.overdue = reason })
		})
	})
	fs.remove(key, f)
	f.update(func(s *flightStatus) { s.ended, s.reply, s.err = true, got, err })
}

// exchange sends a query if its zone and server have not had their shares. At the timeout it calls
// overdue, and listens on if there is room.
//
// The calls from here to the parsing of the reply just fit a stack of 8 KiB. Outgrowing that costs a tenth of a miss.
func exchange(l *lookup, q *upstream.Query, retrying bool, overdue func(reason error)) (got *reply, err error) {
	resolver := l.request.resolver
	place, err := resolver.shares.enterExchange(l, q, retrying)
	defer func() { place.leave(got, err) }()
	if err != nil {
		return nil, err
	}
	rivals := &resolver.shares.withSubnets
	if q.Subnet.IsValid() {
		rivals.Enter(q.Question, math.MaxInt)
		defer rivals.Leave(q.Question)
	}
	start := time.Now()
	raw, err := resolver.upstream.ExchangeLate(q, func(reason error) (listen bool) {
		defer overdue(reason)
		return place.listenLate()
	})
	if err == nil {
		got = resolver.receive(q, raw)
		got.contested = got.couldBeAnyones() && rivals.Count(q.Question) > 1
	}
	l.request.settings.observe(q, got, err, time.Since(start))
	return got, err
}
