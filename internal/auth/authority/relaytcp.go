package authority

import (
	"encoding/binary"
	"errors"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/auth/backend"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/zone"
)

// runTCP sends the client the backend's messages as they come. It returns a reply that is to follow them, if any.
func (r *relay) runTCP(session *listener.Session) *dnswire.Message {
	c := &r.call
	if r.kind == transferring {
		if !c.server.transfers.take() {
			return r.own().busy()
		}
		defer c.server.transfers.release()
	}
	for {
		var stopped error
		progress := newProgress(r.query.Wire, r.kind)
		err := session.Peer.(*backend.Conn).Exchange(c.ctx, r.next(), r.kind == ordinary, func(reply []byte) (more bool) {
			more = progress.advance(reply)
			stopped = r.pass(reply, progress.messages == 1, !more)
			return more && stopped == nil
		})
		switch {
		case errors.Is(stopped, errAskAgain):
			continue
		case errors.Is(stopped, errClientGone), errors.Is(err, backend.ErrHungUp):
			session.HangUp()
		case stopped != nil:
			return r.failure(stopped)
		case err != nil && !errors.Is(err, backend.ErrSilent):
			return r.unreachable()
		}
		return nil
	}
}

var errClientGone = errors.New("the client has gone")

func (r *relay) pass(reply []byte, first, last bool) error {
	messages, err := r.adapt(nil, reply)
	if err == nil && last {
		err = r.tsig.Finish()
	}
	if err != nil {
		return err
	}
	c := &r.call
	for i, wire := range messages {
		if first && i == 0 {
			wire = c.finish(nil, wire, fromBackend)
		} else {
			wire = c.tsig.Sign(wire, c.server.now())
		}
		if c.send(wire) != nil {
			return errClientGone
		}
	}
	return nil
}

// A progress finds the last message of a reply. In a transfer, that has the zone's SOA for the second time
// or, after differences, for the third (RFC 5936 §2.2, RFC 1995 §4).
type progress struct {
	transfer, incremental bool
	clientsSerial, serial uint32
	messages, records     int
	awaited               int // SOA records with the serial
}

func newProgress(query []byte, k kind) *progress {
	soa, _ := layout.Find(query, layout.Authority, dns.TypeSOA)
	serial, given := serialOf(query, soa)
	return &progress{transfer: k == transferring, incremental: given && questionType(query) == dns.TypeIXFR, clientsSerial: serial}
}

// advance reports whether another message will follow.
func (p *progress) advance(message []byte) (more bool) {
	p.messages++
	if !p.transfer || rcodeOf(message) != dns.RcodeSuccess {
		return false
	}
	for r := range layout.Records(message) {
		if r.Section != layout.Answer {
			break
		}
		p.records++
		switch serial, isSOA := serialOf(message, r); {
		case !isSOA:
		case p.records == 1:
			p.serial, p.awaited = serial, 1
		case serial == p.serial:
			p.awaited--
		case p.records == 2:
			p.awaited = 2
		}
	}
	isCurrent := p.incremental && p.records == 1 && !zone.Newer(p.serial, p.clientsSerial)
	return p.awaited > 0 && !isCurrent
}

func serialOf(wire []byte, r layout.Record) (serial uint32, isSOA bool) {
	const numbers = 20 // the bytes that end an SOA record
	if r.Type != dns.TypeSOA || r.End-r.Data < numbers {
		return 0, false
	}
	return binary.BigEndian.Uint32(wire[r.End-numbers:]), true
}
