package authority

import (
	"encoding/binary"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/envelope"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/tsig"
)

// isForBackend reports whether a request is about something that this server does not hold itself.
// Finding that out may postpone the call.
func (c *call) isForBackend() bool {
	q, zones := c.query, c.state.zones
	switch {
	case !c.state.isFront(), c.sealed != nil && envelope.Is(c.wire):
		return false
	case q.Spelled == nil, q.Class != dns.ClassINET, len(zones) == 0 && q.Type != dnswire.TypeNSK:
		return true
	}
	question := q.Question()
	if q.Flags.Opcode() != dns.OpcodeQuery || isTransfer(q.Type) {
		return zones[question.Name] == nil
	}
	if c.server.reverse.find(question, false, c.server.now) != nil {
		return false
	}
	z := zone.Closest(zones, question.Home())
	if z == nil { // DS at the apex of a zone here is the backend's only if it has the parent
		return zones[question.Name] == nil || c.backendHolds(dnswire.Question{Name: question.Name, Type: dns.TypeDS})
	}
	data := z.current(c.server.now)
	if data == nil {
		return false
	}
	// A referral to a zone of the backend's would send the client straight back here.
	cut := referralCut(data.Lookup(question, false))
	return cut != "" && c.backendHolds(dnswire.Question{Name: cut, Type: dns.TypeSOA})
}

func isTransfer(qtype uint16) bool { return qtype == dns.TypeAXFR || qtype == dns.TypeIXFR }

// holdings remembers for which names at the edges of this server's zones the backend has authority.
type holdings = lru.Cache[dnswire.Question, holding]

type holding struct {
	held  bool
	until time.Time
}

const maxHoldings = 1 << 14

func newHoldings() *holdings {
	cache, _ := lru.New[dnswire.Question, holding](maxHoldings) // fails only for a size below 1
	return cache
}

// backendHolds takes a question for a zone's SOA, or for its DS.
func (c *call) backendHolds(q dnswire.Question) bool {
	known, _ := c.state.holdings.Peek(q)
	if c.server.now().Before(known.until) {
		return known.held
	}
	if c.postpone() {
		return false
	}
	if !c.server.lookups.take() {
		return known.held
	}
	defer c.server.lookups.release()
	known.until = c.server.now().Add(5 * time.Second)
	if m, err := c.server.backend.Ask(c.ctx, c.state.Backend, dnswire.Message{Question: q}); err == nil {
		known.held = m.Flags.Has(dnswire.AA) && (q.Type == dns.TypeDS || ownerOf(m.Answer, dns.TypeSOA) == q.Name)
		known.until = c.server.now().Add(time.Minute)
	}
	c.state.holdings.Add(q, known)
	return known.held
}

// A kind of request is told from the bytes, since the backend may read what this server cannot.
type kind int

const (
	ordinary kind = iota
	transferring
	notifying
	updating
)

func kindOf(wire []byte) kind {
	switch flagsOf(wire).Opcode() {
	case dns.OpcodeNotify:
		return notifying
	case dns.OpcodeUpdate:
		return updating
	}
	for at := range layout.QuestionTypes(wire) {
		if isTransfer(binary.BigEndian.Uint16(wire[at:])) {
			return transferring
		}
	}
	return ordinary
}

// forward passes a request to the backend, or returns the reply that turns it away.
func (c *call) forward() *dnswire.Message {
	if !c.udp() && c.postpone() {
		return nil
	}
	var checked *tsig.Session
	if c.query.TSIG {
		checked, _ = tsig.Accept(c.wire, c.state.tsigKeys, c.server.now()) // a fault is the backend's to report
	}
	if checked.KeyName() != "" {
		c.tsig = checked
	}
	kind := kindOf(c.wire)
	if setting := c.lackingPermission(kind); setting != "" {
		c.logger().Info("refused a request for the backend from a client that is not in " + setting)
		if checked.Failure() != 0 && checked.Failure() != dns.RcodeBadKey {
			c.tsig = checked
			return c.reply(dns.RcodeNotAuth)
		}
		return c.explain(dns.RcodeRefused, dns.ExtendedErrorCodeProhibited, "")
	}
	r, refusal := newRelay(c, kind)
	switch {
	case refusal != nil:
		return refusal
	case r.misleads():
		return c.reply(dns.RcodeFormatError)
	case c.udp():
		return r.startUDP(c.req)
	}
	return r.runTCP(c.req.Session)
}

// lackingPermission returns the setting that would have to admit the client, if there is one.
func (c *call) lackingPermission(k kind) (setting string) {
	switch front := c.state.Front; {
	case k == transferring && !front.Transfer.admits(c):
		return "front.transfer.allow"
	case k == notifying && !front.Notify.admits(c):
		return "front.notify.allow"
	case k == updating && !front.Update.admits(c):
		return "front.update.allow"
	}
	return ""
}
