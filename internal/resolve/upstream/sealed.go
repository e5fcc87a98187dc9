package upstream

import (
	"bytes"
	"cmp"
	"errors"
	"net/netip"
	"time"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/wire/relay"
)

// encapsulationLife is how long one encapsulation serves toward an authority. Within it, sealing
// costs neither end a public-key operation.
const encapsulationLife = time.Minute

const maxEncapsulations = 1 << 12

type encapsulationID struct {
	server netip.AddrPort
	key    string
}

type encapsulation struct {
	*dnsenc.Encapsulation
	made time.Time
}

func (x *Exchange) encapsulate() (*dnsenc.Encapsulation, error) {
	if x.query.Recursive {
		return x.query.Key.Encapsulate() // reuse would let a forwarder's path link one host's queries
	}
	id := encapsulationID{x.query.To.Addr, string(x.query.Key.RDATA())}
	if e, ok := x.client.encapsulations.Get(id); ok && time.Since(e.made) < encapsulationLife {
		return e.Encapsulation, nil
	}
	fresh, err := x.query.Key.Encapsulate()
	if err == nil {
		x.client.encapsulations.Add(id, encapsulation{fresh, time.Now()})
	}
	return fresh, err
}

// sealed asks inside an envelope, of which the first is prepared. No outcome leads from here to a query in clear text.
func (x *Exchange) sealed() (Reply, error) {
	t := &x.try
	x.complete()
	if errors.Is(t.got.Err, dnsenc.ErrTruncated) && t.attempt.to.Protocol == transport.UDP {
		x.ignored.Store(new(ErrSilentTCP))
		x.prepareSealed(overTCP(x.query.To))
		x.complete()
	}
	return t.reply(), cmp.Or(t.err, t.got.Err)
}

// prepareSealed makes the next try, which has ended already if the query cannot be sealed.
func (x *Exchange) prepareSealed(to transport.Endpoint) {
	t := &x.try
	*t = try{attempt: attempt{to: to, withSubnet: x.query.Subnet.IsValid()}}
	t.query = x.message(&t.attempt)
	secret, err := x.encapsulate()
	if err == nil {
		t.envelope, err = secret.Seal(&t.query, x.query.Method)
	}
	if err != nil {
		t.ended, t.err = true, err
		return
	}
	t.wire = t.envelope.Query()
	if to.Protocol == transport.UDP && len(t.wire) > int(min(x.query.udpSize(), dnswire.UDPSize)) { // the server may take no more
		t.attempt.to = overTCP(to)
	}
}

func (x *Exchange) readSealed(wire []byte) Packet {
	m, refusal := x.try.envelope.Open(wire)
	if errors.Is(refusal, dnsenc.ErrMismatch) {
		return Packet{Ignored: errUnopened}
	}
	if x.try.attempt.withSubnet && x.query.isForOtherSubnet(m) {
		return Packet{Ignored: errWrongSubnet}
	}
	return Packet{Message: m, Err: refusal}
}

// Relay sends another's envelope, and returns what may be passed back of the reply.
func (c *Client) Relay(to transport.Endpoint, e *relay.Envelope) (relay.Reply, error) {
	if to.Protocol == transport.QUIC {
		return relay.Reply{}, errors.New("QUIC cannot carry an envelope's message ID")
	}
	c.count(c.Infra.Server(to), to.Protocol, true)
	var reply relay.Reply
	_, err := c.transport.Exchange(to, e.Query(), maxTimeout, func(packet []byte) (ok bool) {
		reply, ok = e.ReadReply(bytes.Clone(packet))
		return ok
	})
	return reply, err
}
