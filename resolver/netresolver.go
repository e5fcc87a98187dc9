package resolver

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"math"
	"net"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// NetResolver returns a [net.Resolver] whose queries the Client answers, with no socket between them.
// It is for code that takes nothing else, and for look-ups such as MX and SRV. Package net keeps its habits:
//
//   - It reads the hosts file, whose entries pass [Client.RequireSecure].
//   - It applies the system's search list, unless the name ends with a dot.
//   - It refuses an international name that is not in its xn-- form.
//   - Its errors have only the text of their cause, and name a server of the system's, which was not asked.
//
// StrictErrors is set, so that the search list cannot turn a bogus name into a missing one, or into another name.
func (c Client) NetResolver() *net.Resolver {
	return &net.Resolver{
		PreferGo: true, StrictErrors: true,
		Dial: func(ctx context.Context, _, _ string) (net.Conn, error) { return &stubConn{ctx: ctx, client: c}, nil },
	}
}

// A stubConn is what package net takes for a connection to a server. It is no [net.PacketConn], so
// messages have a length before them as in TCP, and none is truncated. The work is done in Read.
type stubConn struct {
	ctx            context.Context // of the one exchange, with its deadline
	client         Client
	query, replies bytes.Buffer
}

var (
	errMalformedQuery = errors.New("the query is incomplete or malformed")
	errLongAnswer     = errors.New("the answer does not fit in a DNS message")
)

func (s *stubConn) Write(b []byte) (int, error) { return s.query.Write(b) }

func (s *stubConn) Read(b []byte) (int, error) {
	if s.replies.Len() == 0 {
		reply, err := s.answer()
		if err != nil {
			return 0, err
		}
		s.replies.Write(binary.BigEndian.AppendUint16(nil, uint16(len(reply))))
		s.replies.Write(reply)
	}
	return s.replies.Read(b)
}

// answer returns a failure as an error, whose text package net keeps, and not as SERVFAIL.
func (s *stubConn) answer() ([]byte, error) {
	if s.query.Len() < 2 {
		return nil, errMalformedQuery
	}
	length := binary.BigEndian.Uint16(s.query.Next(2))
	query, err := dnswire.Parse(s.query.Next(int(length)))
	if err != nil {
		return nil, errMalformedQuery
	}
	response, err := s.client.respond(s.ctx, query.Question)
	if err != nil {
		return nil, stubError{error: err, endsLookup: !s.hasOtherFamily(query.Question)}
	}
	response = response.WithoutDNSSEC()
	reply := (&dnswire.Message{
		ID: query.ID, Flags: dnswire.QR | dnswire.RD | dnswire.RA, Rcode: response.Rcode,
		Question: query.Question, Class: query.Class, Answer: response.Answer,
	}).Append(nil)
	if len(reply) > math.MaxUint16 {
		return nil, stubError{error: errLongAnswer, endsLookup: true}
	}
	return reply, nil
}

// hasOtherFamily reports whether q is for addresses, and the name has some of the other family.
func (s *stubConn) hasOtherFamily(q dnswire.Question) bool {
	other, ok := map[uint16]family{dns.TypeA: ipv6, dns.TypeAAAA: ipv4}[q.Type]
	if !ok {
		return false
	}
	response, err := s.client.respond(s.ctx, dnswire.Question{Name: q.Name, Type: other.addressType()})
	return err == nil && len(other.addressesIn(response)) > 0
}

func (*stubConn) Close() error                     { return nil }
func (*stubConn) LocalAddr() net.Addr              { return &net.TCPAddr{} }
func (*stubConn) RemoteAddr() net.Addr             { return &net.TCPAddr{} }
func (*stubConn) SetDeadline(time.Time) error      { return nil }
func (*stubConn) SetReadDeadline(time.Time) error  { return nil }
func (*stubConn) SetWriteDeadline(time.Time) error { return nil }

// A stubError tells package net what to do next: under StrictErrors, a temporary error ends the whole look-up.
type stubError struct {
	error
	endsLookup bool
}

func (e stubError) Unwrap() error   { return e.error }
func (e stubError) Temporary() bool { return e.endsLookup }
func (e stubError) Timeout() bool   { return errors.Is(e.error, context.DeadlineExceeded) }
