package upstream

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/infra"
	"github.com/sottodns/sotto/internal/sys/errno"
)

const paddingBlock = 128 // RFC 8467 §4.1

// ErrMalformed is a reply that cannot be read, as some servers and firewalls give to a query with EDNS.
var ErrMalformed = errors.New("sends a malformed reply")

// ErrSilentTCP is a timeout on the connection that a reply over UDP had called for.
const ErrSilentTCP = SilenceError("needs TCP for this reply, and does not answer there")

var (
	errTruncated     = errors.New("truncates its reply on a stream")
	errNoTCP         = errors.New("needs TCP for this reply, and refuses the connection")
	errWrongCookie   = SilenceError("replies with a cookie that is not ours")
	errWrongID       = SilenceError("replies with another ID")
	errWrongQuestion = SilenceError("replies to another question")
	errUnopened      = SilenceError("sends a reply that does not open")
)

// plain asks without a seal, in as many attempts as it takes. The first is prepared.
func (x *Exchange) plain() (Reply, error) {
	first := x.try.attempt.to
	var malformed error // what made it turn to TCP
	for {
		a := x.try.attempt
		turnedToTCP := a.to.Protocol != first.Protocol
		if turnedToTCP {
			x.ignored.Store(new(ErrSilentTCP))
		}
		reply, err := x.completePlain()
		blameEDNS := errors.Is(err, errNoRecords) && a.edns < infra.NoEDNS
		switch {
		case errors.Is(err, ErrMalformed) && !blameEDNS && a.to.Protocol == transport.UDP: // as when a middlebox cuts a datagram short
			a.to, malformed = overTCP(a.to), err
			x.preparePlain(a)
			continue
		case turnedToTCP && errno.Is(err, syscall.ECONNREFUSED):
			return Reply{}, cmp.Or(malformed, errNoTCP)
		case err != nil:
			return Reply{}, err
		}
		next, again := nextAttempt(a, reply.Message)
		given, _ := reply.EDNS.Option(dns.EDNS0COOKIE)
		answered := !again && (reply.Rcode == dns.RcodeSuccess || reply.Rcode == dns.RcodeNameError)
		if a.withCookie && (given != nil || answered) {
			next.cookie = x.server.LearnCookie(a.cookie, given, time.Now())
		}
		if again {
			x.preparePlain(next)
			continue
		}
		if reply.Flags.Has(dnswire.TC) {
			return Reply{}, errTruncated
		}
		if answered && x.known.EDNS <= a.edns && !x.query.Probe && !first.Unverified {
			x.learnEDNS(a)
		}
		return reply, nil
	}
}

// learnEDNS takes an attempt that was answered. An authority's error is seldom chance, as a timeout
// and a forwarder's error often are. But a server's other zones may need EDNS, so it goes without
// only on its own word.
func (x *Exchange) learnEDNS(a attempt) {
	q := x.query
	if a.edns == infra.NoEDNS && !a.rejected {
		return
	}
	if a.edns > x.known.EDNS || a.edns == infra.FullEDNS {
		x.server.LearnEDNS(a.edns, a.rejected || a.edns == q.EDNS && !q.Recursive, time.Now())
	}
}

// preparePlain makes the next try.
func (x *Exchange) preparePlain(a attempt) {
	if a.withCookie && a.cookie.Option == nil {
		a.cookie = infra.NewCookie()
	}
	over, query := a.to.Protocol, x.message(&a)
	if a.edns == infra.NoEDNS {
		query.EDNS = nil
	}
	if a.withCookie {
		query.EDNS.Options = append(query.EDNS.Options, dnswire.Option{Code: dns.EDNS0COOKIE, Data: a.cookie.Option})
	}
	if a.edns == infra.FullEDNS && !a.noKeepalive && (over == transport.TCP || over == transport.TLS) {
		query.EDNS.Options = append(query.EDNS.Options, dnswire.Option{Code: dns.EDNS0TCPKEEPALIVE})
	}
	wire := query.Append(make([]byte, 0, paddingBlock))
	if a.edns == infra.FullEDNS && over.Encrypted() {
		wire = dnswire.Pad(wire, paddingBlock, dns.MaxMsgSize)
	}
	x.try = try{attempt: a, query: query, wire: wire}
}

func (x *Exchange) completePlain() (Reply, error) {
	x.complete()
	t := &x.try
	if t.err == nil && t.got.Err != nil && !t.got.Message.Flags.Has(dnswire.TC) {
		return t.reply(), fmt.Errorf("%w: %w", ErrMalformed, t.got.Err)
	}
	return t.reply(), t.err
}

func (x *Exchange) readPlain(wire []byte) (p Packet) {
	a, query := &x.try.attempt, &x.try.query
	if len(wire) < dnswire.HeaderLen || binary.BigEndian.Uint16(wire) != query.ID {
		return Packet{Ignored: errWrongID}
	}
	p.Message, p.Err = parse(wire)
	switch {
	case p.Message == nil || !answers(p.Message, query):
		p.Ignored = errWrongQuestion
	case a.withCookie && !echoesCookie(p.Message, a.cookie.Option):
		p.Ignored = errWrongCookie
	case a.sendsSubnet() && x.query.isForOtherSubnet(p.Message):
		p.Ignored = errWrongSubnet
	}
	return p
}

var errNoRecords = errors.New("no record can be read where its header promises an answer")

// The offsets of two counts in the header.
const answerCount, additionalCount = 6, 10

// parse is [dnswire.Parse] with the allowances that deployed servers need.
func parse(packet []byte) (*dnswire.Message, error) {
	m, err := dnswire.Parse(packet)
	switch {
	case m == nil && len(packet) == dnswire.HeaderLen: // the bare header of the query, counts and all
		return dnswire.Parse(append(packet[:4:4], make([]byte, 8)...))
	case err != nil && binary.BigEndian.Uint16(packet[additionalCount:]) == 1: // the query's count, without its OPT record
		m, err = parseWithoutAdditional(packet)
	case err != nil && m != nil && len(m.Answer) > 0 && m.Question.Type != dns.TypeNS: // only referrals and priming need additional records
		if sound, soundErr := parseWithoutAdditional(packet); soundErr == nil {
			sound.EDNS, sound.Rcode = m.EDNS, m.Rcode // an OPT record may have come before the damage
			return sound, nil
		}
	}
	if err == nil && len(m.Answer) == 0 && binary.BigEndian.Uint16(packet[answerCount:]) > 0 {
		err = errNoRecords // that is no denial
	}
	return m, err
}

func parseWithoutAdditional(packet []byte) (*dnswire.Message, error) {
	recounted := bytes.Clone(packet)
	binary.BigEndian.PutUint16(recounted[additionalCount:], 0)
	return dnswire.Parse(recounted)
}

// answers reports whether m is a response to the query. An old server that rejects a query may
// leave the question out, as may one that truncates.
func answers(m, query *dnswire.Message) bool {
	if m.ID != query.ID || !m.Flags.Has(dnswire.QR) || m.Flags.Opcode() != dns.OpcodeQuery {
		return false
	}
	if m.Question.Name == "" {
		return m.Flags.Has(dnswire.TC) || m.Rcode != dns.RcodeSuccess && m.Rcode != dns.RcodeNameError && m.Rcode != dns.RcodeYXDomain
	}
	return m.Question == query.Question && m.Class == dns.ClassINET
}

// echoesCookie reports whether a reply has no cookie, or a sound one that starts with ours.
func echoesCookie(m *dnswire.Message, ours []byte) bool {
	given, ok := m.EDNS.Option(dns.EDNS0COOKIE)
	return !ok || bytes.HasPrefix(given, ours[:infra.ClientCookieLen])
}
