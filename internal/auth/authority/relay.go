package authority

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/auth/backend"
	"github.com/sottodns/sotto/internal/net/proxy"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/zone/tsig"
)

// unusedType is unassigned, and lies just below the covert range.
const unusedType = dnswire.FirstCovertType - 1

// A relay takes one request to the backend, and its replies back. Both pass byte for byte, but for what
// would show a covert record or lend the client this server's right to recursion.
type relay struct {
	call call // a copy, which shares no memory with the listener
	kind kind
	back listener.Return // for UDP

	query backend.Query // as it is to go, but for a signature
	key   *tsig.Key     // the client's, if this server holds it too, and so can sign what it changes
	tsig  *tsig.Session // toward the backend, under key

	untouchable bool   // only the client and the backend can make its signatures
	proxied     bool   // the backend knows the client's address
	clearedRD   bool   // and the reply must have it again
	standsFor   uint16 // the type that unusedType replaces in the question, or 0
}

// The reasons for which a reply cannot be passed on.
var (
	errAskAgain   = errors.New("the query has been changed, and must be sent again")
	errRecursion  = errors.New("the backend has answered as a resolver")
	errSignedLeak = errors.New("the reply has covert records, and a signature that the front cannot make again: add its key to tsig-keys")
)

func newRelay(c *call, k kind) (*relay, *dnswire.Message) {
	r := &relay{call: *c, kind: k, key: c.state.tsigKeys[c.tsig.KeyName()]}
	r.call.wire, r.call.cookie = bytes.Clone(c.wire), bytes.Clone(c.cookie)
	r.call.req, r.call.query = nil, nil
	r.untouchable = c.query.TSIG && c.malformed == nil && r.key == nil
	r.proxied = c.udp() && c.state.Backend.ProxyUDP || c.state.Backend.ProxyTCP
	r.query = backend.Query{
		To: c.state.Backend, Wire: r.call.wire, Signed: c.query.TSIG || k == updating,
		Client: c.req.Client, Asked: netip.AddrPortFrom(c.req.Destination, c.req.Listener.Port()),
	}
	isQuery := c.query.Flags.Opcode() == dns.OpcodeQuery
	asksCovert := isQuery && c.state.Covert.Has(questionType(c.wire))
	if r.untouchable {
		if asksCovert || c.covertOK && k == ordinary { // a transfer is judged by what it holds
			return nil, c.explain(dns.RcodeRefused, dns.ExtendedErrorCodeProhibited, "")
		}
		return r, nil
	}
	if r.key != nil {
		r.query.Wire = tsig.Strip(r.query.Wire)
	}
	if data, _ := c.query.EDNS.Option(dnswire.OptionCovertOK); len(data) > 0 && c.query.EDNS.Version == 0 {
		return nil, c.reply(dns.RcodeFormatError)
	}
	if asksCovert {
		r.askForUnusedType()
	}
	if isQuery && c.query.Flags.Has(dnswire.RD) && !r.proxied && c.state.manners.mayRecurse() {
		setFlags(r.edit(), dnswire.RD, false)
		r.clearedRD = true
	}
	if isQuery && c.covertOK || c.sealed != nil {
		r.editOPT()
	}
	return r, nil
}

// edit returns the query's bytes for a change.
func (r *relay) edit() []byte {
	r.query.Wire = bytes.Clone(r.query.Wire)
	return r.query.Wire
}

func (r *relay) askForUnusedType() {
	r.standsFor = questionType(r.query.Wire)
	setQuestionType(r.edit(), unusedType)
}

// editOPT takes out COVERT-OK, and has the backend leave room for a seal.
func (r *relay) editOPT() {
	const sizeBeforeData = 8
	opt, ok := layout.Find(r.query.Wire, layout.Additional, dns.TypeOPT)
	if !ok {
		return
	}
	r.query.Wire = layout.DeleteOption(r.edit(), opt, dnswire.OptionCovertOK)
	if r.call.sealed != nil && r.call.udp() {
		binary.BigEndian.PutUint16(r.query.Wire[opt.Data-sizeBeforeData:], uint16(max(r.call.room(), dns.MinMsgSize)))
	}
}

// misleads reports whether the backend could take the query, as it is to go, for something else: for a PROXY
// header or, if its new signature makes it overflow its frame, for several requests.
func (r *relay) misleads() bool {
	return proxy.Mimics(r.query.Wire) || len(r.query.Wire)+r.call.tsig.Overhead() > dns.MaxMsgSize
}

// next returns the query to send now.
func (r *relay) next() backend.Query {
	q := r.query
	r.tsig = r.key.Start()
	if r.tsig != nil {
		q.Wire = r.tsig.Sign(bytes.Clone(q.Wire), r.call.server.now())
	}
	return q
}

// adapt turns a message of the backend's into those for the client, of which there is more than one
// only in a transfer. They are appended to dst, and not yet signed or sealed.
func (r *relay) adapt(dst [][]byte, reply []byte) ([][]byte, error) {
	c := &r.call
	c.state.manners.learn(reply, r.proxied, c.cookie != nil && c.sealed == nil)
	reply, err := r.verify(reply)
	if err != nil {
		return nil, err
	}
	if r.recursed(reply) {
		return nil, errRecursion
	}
	_, signed := layout.Find(reply, layout.Additional, dns.TypeTSIG)
	hasCovert := layout.HasType(reply, r.hides)
	switch {
	case signed && hasCovert:
		return nil, errSignedLeak
	case signed:
		return append(dst, reply), nil
	}
	r.restore(reply)
	if !hasCovert {
		return append(dst, reply), nil
	}
	clean, err := withoutTypes(reply, r.hides)
	emptied := err == nil && countAnswers(reply) > 0 && countAnswers(clean[0]) == 0
	if emptied && r.kind == ordinary && r.standsFor == 0 && questionType(r.query.Wire) != 0 {
		r.askForUnusedType() // ANY found only covert records: an empty answer with no SOA would give that away
		return nil, errAskAgain
	}
	return append(dst, clean...), err
}

// verify checks and removes the backend's signature, if this server is to sign in its place.
func (r *relay) verify(reply []byte) ([]byte, error) {
	if r.tsig == nil {
		return reply, nil
	}
	err, rcode := r.tsig.Verify(reply, r.call.server.now()), rcodeOf(reply)
	isAnswer := rcode == dns.RcodeSuccess || rcode == dns.RcodeNameError
	switch {
	case err == nil:
		return tsig.Strip(reply), nil
	case r.kind == ordinary && (isAnswer || rcode == dns.RcodeNotAuth): // the backend lacks the key
		r.key = nil
		return nil, errAskAgain
	case isAnswer:
		return nil, err
	}
	r.tsig, r.call.tsig = nil, nil // an error that the backend has not signed stays so
	return reply, nil
}

// recursed reports whether a reply holds what the backend has as a resolver, for this server's address.
func (r *relay) recursed(reply []byte) bool {
	flags, rcode := flagsOf(reply), rcodeOf(reply)
	if r.proxied || r.kind != ordinary || !flags.Has(dnswire.RA) || flags.Has(dnswire.AA) {
		return false
	}
	_, denies := layout.Find(reply, layout.Authority, dns.TypeSOA)
	ns, refers := layout.Find(reply, layout.Authority, dns.TypeNS)
	refersToRoot := refers && reply[ns.Start] == 0
	return rcode == dns.RcodeNameError || rcode == dns.RcodeSuccess && (countAnswers(reply) > 0 || denies || refersToRoot)
}

func (r *relay) hides(rrtype uint16) bool {
	return r.call.state.Covert.Has(rrtype) || rrtype == unusedType && r.standsFor != 0
}

// restore undoes in a reply the changes to its query.
func (r *relay) restore(reply []byte) {
	if r.clearedRD {
		setFlags(reply, dnswire.RD, true)
	}
	if !r.proxied && flagsOf(reply).Opcode() == dns.OpcodeQuery && r.call.state.manners.recurses.Load() {
		setFlags(reply, dnswire.RA, false)
	}
	if r.standsFor != 0 && questionType(reply) == unusedType {
		setQuestionType(reply, r.standsFor)
	}
}

// own returns the call, ready to make a reply of this server's own.
func (r *relay) own() *call {
	c := &r.call
	c.query = new(dnswire.Query)
	_ = c.query.Read(c.wire) // the reply repeats as much as could be read
	return c
}

// failure returns the reply that stands in for one that cannot be passed on.
func (r *relay) failure(err error) *dnswire.Message {
	c := r.own()
	if !errors.Is(err, errRecursion) {
		c.logger().Warn("cannot pass on the backend's reply", zap.Error(err))
	}
	if errors.Is(err, errRecursion) || errors.Is(err, errSignedLeak) {
		return c.explain(dns.RcodeRefused, dns.ExtendedErrorCodeProhibited, "")
	}
	return c.explain(dns.RcodeServerFailure, dns.ExtendedErrorCodeOther, "the backend's reply cannot be passed on: see the server's log")
}

func (r *relay) unreachable() *dnswire.Message {
	return r.own().explain(dns.RcodeServerFailure, dns.ExtendedErrorCodeNoReachableAuthority, "the backend does not answer")
}
