package resolver

import (
	"cmp"
	"errors"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/resolve/upstream"
)

// An Exchange is one question at one server, however many packets it took, and without its seal.
type Exchange struct {
	Question  dnswire.Question
	Zone      dnswire.Name // that the server was asked about
	Server    netip.AddrPort
	Forwarder bool
	Protocol  Protocol
	Took      time.Duration
	TimedOut  bool // there was no reply, not even a late one, and no other error

	// Listed is the server's entry in a [Route] or in [Config.Fallback], and nil for a server that a
	// delegation led to. It must not be changed.
	Listed *Forwarder

	// Reply is nil if there was none. Covert records and those outside Zone are gone from it.
	// It must not be changed.
	Reply *dnswire.Message
}

// observe tells [Config.Observe] of an exchange. It takes either a reply or an error.
func (s *settings) observe(q *upstream.Query, r *reply, err error, began time.Time) {
	if s.cfg.Observe == nil || neverSent(err) {
		return
	}
	x := Exchange{
		Question: q.Question, Zone: q.Zone, Server: q.To.Addr, Forwarder: q.Recursive, Protocol: Protocol(q.To.Protocol), Took: time.Since(began),
		TimedOut: errors.Is(err, os.ErrDeadlineExceeded), Listed: s.listedServer(q),
	}
	if r != nil {
		x.Reply, x.Protocol = r.Message, Protocol(r.Via)
	}
	s.cfg.Observe(x)
}

func (s *settings) listedServer(q *upstream.Query) *Forwarder {
	var listed []Forwarder
	if route := s.routes[q.Zone]; route != nil {
		listed = route.To
	}
	if q.Recursive {
		listed = append(slices.Clip(listed), s.cfg.Fallback...)
	}
	for i := range listed {
		if f := &listed[i]; s.endpoint(f, cmp.Or(f.Addr, q.To.Addr.Addr())) == q.To {
			return f
		}
	}
	return nil
}
