package authority

import (
	"errors"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/listener"
)

// startUDP sends the query, and leaves the rest to [relay.Receive]. It returns a reply only if it cannot.
func (r *relay) startUDP(req *listener.Request) *dnswire.Message {
	r.back = req.Return()
	return r.sendUDP(req.Shard)
}

func (r *relay) sendUDP(shard uint32) *dnswire.Message {
	if r.call.server.backend.Send(shard, r.next(), r) != nil {
		return r.unreachable()
	}
	return nil
}

// Receive answers the client.
func (r *relay) Receive(reply []byte, out *listener.Outbox) {
	if wire := r.conclude(reply); wire != nil {
		out.Send(&r.back, wire)
	}
}

func (r *relay) conclude(reply []byte) []byte {
	if reply == nil {
		return r.finishOwn(r.unreachable())
	}
	var one [1][]byte
	messages, err := r.adapt(one[:0], reply)
	switch {
	case errors.Is(err, errAskAgain):
		return r.finishOwn(r.sendUDP(0))
	case err != nil:
		return r.finishOwn(r.failure(err))
	}
	wire := messages[0]
	if r.tooLarge(wire, reply) {
		wire = truncate(wire)
	}
	return r.call.finish(nil, wire, fromBackend)
}

// maxUnfragmented is what an Ethernet frame holds after the headers of IPv6 and UDP. The listener sends no fragments.
const maxUnfragmented = 1500 - 40 - 8

// tooLarge reports whether wire, which was made from the backend's reply, cannot go to the client by UDP.
func (r *relay) tooLarge(wire, reply []byte) bool {
	switch c := &r.call; {
	case c.sealed != nil: // it is cut to size as it is sealed
		return false
	case len(wire) > len(reply), c.tsig != nil && r.tsig == nil: // it has grown since the backend made it fit
		return len(wire) > r.own().room()
	default:
		return len(wire)+c.tsig.Overhead() > maxUnfragmented && !c.client.IsLoopback()
	}
}

// finishOwn returns nil if m is.
func (r *relay) finishOwn(m *dnswire.Message) []byte {
	if m == nil {
		return nil
	}
	return r.call.finish(nil, r.call.pack(nil, m), fromSelf)
}
