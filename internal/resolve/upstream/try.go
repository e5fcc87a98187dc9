package upstream

import (
	"cmp"
	"errors"
	"os"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/wire/ecs"
)

// A try is one packet for the server, and what has come of it.
type try struct {
	attempt  attempt          // of a sealed try, only to and withSubnet
	envelope *dnsenc.Exchange // nil unless it is sealed
	query    dnswire.Message
	wire     []byte

	start    time.Time // zero until it is under way
	wait     transport.Wait
	datagram transport.Datagram // while one is listened for

	ended bool
	got   Packet // the one that was taken
	took  time.Duration
	err   error
}

func (t *try) reply() Reply {
	return Reply{t.got.Message, t.attempt.to.Protocol, t.attempt.sendsSubnet(), t.took}
}

// message makes the query. It is built afresh, so no option that a client sent (its cookie,
// COVERT-OK) can travel upstream.
func (x *Exchange) message(a *attempt) dnswire.Message {
	m := dnswire.Message{Question: x.query.Question, EDNS: &dnswire.EDNS{Size: x.query.udpSize(), DO: true}}
	if a.sendsSubnet() {
		m.EDNS.Options = []dnswire.Option{{Code: dns.EDNS0SUBNET, Data: ecs.Append(nil, x.query.Subnet)}}
	}
	switch {
	case x.query.Checked:
		m.Flags = dnswire.RD
	case x.query.Recursive:
		m.Flags = dnswire.RD | dnswire.CD // sotto validates for itself (RFC 6840 §5.9)
	}
	if over := a.to.Protocol; over != transport.QUIC && over != transport.HTTPS { // which take zero (RFC 9250 §4.2.1, RFC 8484 §4.1)
		m.ID = transport.NewID()
	}
	return m
}

func (x *Exchange) sendsDatagram() bool {
	return x.try.attempt.to.Protocol == transport.UDP && x.client.tape == nil
}

// open starts the try's clock, and gets a socket for a datagram. It does nothing the second time.
func (x *Exchange) open() {
	t, to := &x.try, x.try.attempt.endpoint()
	if t.ended || !t.start.IsZero() {
		return
	}
	t.start, t.wait.Timeout = time.Now(), timeout(x.query, &x.known, to.Protocol)
	if left := x.query.Deadline.Sub(t.start); left < t.wait.Timeout {
		t.wait.Timeout = left
	} else if x.listensLate(to) {
		t.wait = x.extendable(t.wait.Timeout, to.Protocol)
	}
	switch {
	case t.wait.Timeout <= 0:
		t.ended, t.err = true, os.ErrDeadlineExceeded
	case x.sendsDatagram():
		t.datagram, t.err = x.client.transport.NewDatagram(to, t.wire)
		t.ended = t.err != nil
	}
}

// receiveOne is the first part of [Exchange.complete] for a datagram. It stops at any packet, or after so long.
func (x *Exchange) receiveOne(patience time.Duration) {
	t := &x.try
	x.open()
	if t.ended {
		return
	}
	packet, err := t.datagram.Receive(t.start.Add(min(patience, t.wait.Timeout)))
	if err == nil && x.accept(packet) || err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		x.end(err)
	}
}

// complete sends the try's packet, unless that is done, and waits for the first that need not be ignored.
func (x *Exchange) complete() {
	t, c := &x.try, x.client
	x.open()
	switch {
	case t.ended:
	case t.datagram != nil:
		_, err := t.wait.For(t.datagram, t.start, x.accept)
		x.end(err)
	case c.tape != nil:
		took, err := c.tape.Exchange(c.transport, Try{t.query, t.envelope != nil, t.wire, t.attempt.endpoint(), t.wait, x.read, x.take})
		x.end(err)
		t.took = took
	default:
		_, err := c.transport.ExchangeWith(t.attempt.endpoint(), t.wire, t.wait, x.accept)
		x.end(err)
	}
}

func (x *Exchange) accept(wire []byte) bool { return x.take(x.read(wire)) }

func (x *Exchange) read(wire []byte) Packet {
	if x.try.envelope != nil {
		return x.readSealed(wire)
	}
	return x.readPlain(wire)
}

// take reports whether a packet ends the try.
func (x *Exchange) take(p Packet) bool {
	t := &x.try
	if p.Ignored == "" {
		t.got = p
		return true
	}
	x.client.mismatched.Add(1)
	x.ignored.Store(new(p.Ignored))
	impatient := t.attempt.to.Protocol == transport.UDP && x.query.Impatient && x.caller != nil
	if impatient && !x.becomeOverdue() { // its place is given up, so its socket must be too
		t.err = os.ErrDeadlineExceeded
	}
	return t.err != nil
}

func (x *Exchange) end(err error) {
	t := &x.try
	t.ended, t.took, t.err = true, time.Since(t.start), cmp.Or(t.err, err)
	t.release()
	if !errors.Is(t.err, transport.ErrNoRoute) {
		x.client.count(x.server, t.attempt.to.Protocol, t.envelope != nil)
	}
}

func (t *try) release() {
	if t.datagram != nil {
		t.datagram.Close()
		t.datagram = nil
	}
}
