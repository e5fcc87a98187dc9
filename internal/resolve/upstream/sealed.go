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

func (x *exchange) encapsulate() (*dnsenc.Encapsulation, error) {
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

// sealed asks inside an envelope. No outcome leads from here to a query in clear text.
func (x *exchange) sealed() (Reply, error) {
	if x.query.OverTCP {
		return x.seal(overTCP(x.query.To))
	}
	reply, err := x.seal(x.query.To)
	if errors.Is(err, dnsenc.ErrTruncated) && reply.Via == transport.UDP {
		x.ignored.Store(new(ErrSilentTCP))
		reply, err = x.seal(overTCP(x.query.To))
	}
	return reply, err
}

func (x *exchange) seal(to transport.Endpoint) (Reply, error) {
	secret, err := x.encapsulate()
	if err != nil {
		return Reply{}, err
	}
	withSubnet := x.query.Subnet.IsValid()
	inner := x.message(to.Protocol, withSubnet)
	envelope, err := secret.Seal(&inner, x.query.Method)
	if err != nil {
		return Reply{}, err
	}
	if to.Protocol == transport.UDP && len(envelope.Query()) > int(min(x.query.udpSize(), dnswire.UDPSize)) { // the server may take no more
		to = overTCP(to)
	}
	got, took, err := x.send(to, &inner, envelope.Query(), func(packet []byte) Packet {
		m, refusal := envelope.Open(packet)
		if errors.Is(refusal, dnsenc.ErrMismatch) {
			return Packet{Ignored: errUnopened}
		}
		if withSubnet && x.query.isForOtherSubnet(m) {
			return Packet{Ignored: errWrongSubnet}
		}
		return Packet{Message: m, Err: refusal}
	})
	return Reply{got.Message, to.Protocol, withSubnet, took}, cmp.Or(err, got.Err)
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
