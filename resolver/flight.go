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

// A flight is one exchange with a server. It waits for the network alone, and any number of rounds may wait for it.
// It begins on the goroutine of the round that made it. If that round awaits no other, a prompt reply ends it there.
// Otherwise it goes on with a goroutine of its own, so that the round can ask the next server and still hear this one.
type flight struct {
	lookup *lookup // that made it
	query  *upstream.Query
	key    string
	among  *flights
	group  *sync.WaitGroup // which waits for it

	place    exchangePlace
	exchange *upstream.Exchange // nil unless it was admitted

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

// watch has wake, which must have room for one value, get one whenever the status changes.
func (f *flight) watch(wake chan<- none) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.watchers = append(f.watchers, wake)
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

// joinFlight returns the flight that is the same as q, or else starts one and stays with it for so long at most.
func joinFlight(l *lookup, q *upstream.Query, retrying bool, patience time.Duration) *flight {
	key := flightKey(q, retrying)
	f := &flight{lookup: l, query: q, key: key, among: l.request.generation.flights.For(key)}
	if same := f.among.add(f); same != nil {
		return same
	}
	f.run(retrying, patience)
	return f
}

// add returns the flight that has f's key already, if one has.
func (fs *flights) add(f *flight) *flight {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if same := fs.byKey[f.key]; same != nil {
		return same
	}
	if fs.byKey == nil {
		fs.byKey = make(map[string]*flight)
	}
	fs.byKey[f.key] = f
	return nil
}

func (fs *flights) remove(f *flight) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.byKey[f.key] == f {
		delete(fs.byKey, f.key)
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

func (f *flight) run(retrying bool, patience time.Duration) {
	resolver := f.lookup.request.resolver
	f.group = resolver.goroutines.enter()
	if f.group == nil {
		f.publish(nil, errClosed)
		return
	}
	var answered bool
	err := background.ErrPanic // unless the start returns
	_ = background.Run(resolver.log, func() { answered, err = f.begin(retrying, patience) })
	switch {
	case err != nil:
		f.end(nil, err)
	case answered:
		f.finish()
	default:
		go f.finish()
	}
}

// begin starts the exchange if its zone and server have not had their shares.
func (f *flight) begin(retrying bool, patience time.Duration) (answered bool, err error) {
	resolver, q := f.lookup.request.resolver, f.query
	f.place, err = resolver.shares.enterExchange(f.lookup, q, retrying)
	if err != nil {
		return false, err
	}
	f.exchange, err = resolver.upstream.Begin(q, f)
	if err != nil {
		return false, err
	}
	if q.Subnet.IsValid() {
		resolver.shares.withSubnets.Enter(q.Question, math.MaxInt)
	}
	return f.exchange.Start(patience), nil
}

// Overdue lets the rounds go on, and reports whether there is room to listen for a late reply.
func (f *flight) Overdue(reason error) (listen bool) {
	listen = f.place.listenLate()
	f.among.remove(f)
	f.update(func(s *flightStatus) { s.overdue = reason })
	return listen
}

func (f *flight) finish() {
	var got *reply
	err := background.ErrPanic // unless the exchange returns
	_ = background.Run(f.lookup.request.resolver.log, func() { got, err = f.receive() })
	f.end(got, err)
}

func (f *flight) receive() (got *reply, err error) {
	resolver, q := f.lookup.request.resolver, f.query
	raw, err := f.exchange.Finish()
	if err == nil {
		got = resolver.receive(q, raw)
		got.contested = got.couldBeAnyones() && resolver.shares.withSubnets.Count(q.Question) > 1
	}
	f.lookup.request.settings.observe(q, got, err, f.exchange.Began())
	return got, err
}

func (f *flight) end(got *reply, err error) {
	defer f.group.Done()
	defer f.publish(got, err)
	_ = background.Run(f.lookup.request.resolver.log, func() { f.release(got, err) }) // a panic is in the log
}

// release gives up all that the flight holds.
func (f *flight) release(got *reply, err error) {
	if f.exchange != nil {
		f.exchange.Close()
		if f.query.Subnet.IsValid() {
			f.lookup.request.resolver.shares.withSubnets.Leave(f.query.Question)
		}
	}
	if f.place.lookup != nil { // or else a panic kept it from taking one
		f.place.leave(got, err)
	}
}

func (f *flight) publish(got *reply, err error) {
	f.among.remove(f)
	f.update(func(s *flightStatus) { s.ended, s.reply, s.err = true, got, err })
}
