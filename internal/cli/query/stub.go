package query

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/upstream"
	"github.com/sottodns/sotto/internal/sys/errno"
	"github.com/sottodns/sotto/internal/sys/printable"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/resolver"
)

// A stub asks one server one question, as a stub resolver does.
type stub struct {
	client   *Client
	to       transport.Endpoint
	keys     []*dnsenc.NSK // best first; with any, nothing goes unsealed
	source   string        // where the keys came from, as in [resolver.StepKey]
	whyNoKey string        // why keys is empty
	steps    []resolver.Step
}

// Ask shows what one server says, and validates none of it. The question is sealed to the pinned
// keys if there are any, and else to the server's own if it has a Secure one. If ctx ends, the
// client closes.
func (c *Client) Ask(ctx context.Context, server resolver.Forwarder, pinned []*dnsenc.NSK, q dnswire.Question) *Result {
	defer context.AfterFunc(ctx, c.Close)()
	s := &stub{client: c, keys: pinned, source: "pinned"}
	reply, err := s.reach(ctx, server, q)

	var r *Result
	if err != nil {
		r = newResult(q, nil)
		r.Failure, r.Cause = fmt.Sprintf("%s %s", server, s.explain(err)), err
	} else {
		r = resultOf(q, reply.Message)
		r.Transport = reply.Via.String()
	}
	r.Server, r.Trace, r.whyNoKey = server.String(), s.steps, s.whyNoKey
	r.Key, r.Sealed = s.stepKey(), len(s.keys) > 0
	return r
}

// Probe returns one server's whole reply to a question that holds no client's name. It goes sealed to
// the key if one is given, and else in clear text, whatever the policy.
func (c *Client) Probe(server netip.AddrPort, q dnswire.Question, key ...*dnsenc.NSK) (*dnswire.Message, error) {
	s := &stub{client: c, to: transport.Endpoint{Addr: server}, keys: key}
	reply, err := s.ask(q)
	return reply.Message, err
}

// reach tries each of the server's addresses until one replies.
func (s *stub) reach(ctx context.Context, server resolver.Forwarder, q dnswire.Question) (reply upstream.Reply, err error) {
	endpoints, err := Endpoints(ctx, server, s.client.settings.Port)
	for _, s.to = range endpoints {
		err = s.findKeys(ctx, s.client.Policy(q.Name))
		if err != nil {
			break
		}
		reply, err = s.ask(q)
		if err == nil {
			break
		}
	}
	return reply, err
}

// Endpoints returns the ways to reach a server. port is for plain DNS, if the server has none. An error is
// worded to follow the server's name.
func Endpoints(ctx context.Context, server resolver.Forwarder, port uint16) (endpoints []transport.Endpoint, err error) {
	addrs, protocol := []netip.Addr{server.Addr}, transport.Protocol(server.Protocol)
	if !server.Addr.IsValid() {
		addrs, err = net.DefaultResolver.LookupNetIP(ctx, "ip", strings.TrimSuffix(server.Host.String(), "."))
		if err != nil {
			return nil, notAsked("has no address that this host can find; write it as " + server.Protocol.String() + "://ADDRESS#NAME")
		}
	}
	for _, addr := range addrs {
		to := netip.AddrPortFrom(addr.Unmap(), cmp.Or(server.Port, protocol.Port(port)))
		endpoints = append(endpoints, transport.Endpoint{Protocol: protocol, Addr: to, ServerName: server.ServerName, Path: server.Path})
	}
	return endpoints, nil
}

// findKeys fails only if the policy forbids going on without a key.
func (s *stub) findKeys(ctx context.Context, policy resolver.Policy) error {
	switch {
	case len(s.keys) > 0 || s.to.Protocol.Encrypted():
		return nil
	case policy == resolver.Off:
		s.whyNoKey = "the privacy settings say so"
	case s.client.settings.Privacy.NoReverseKeys || s.client.settings.NoValidation:
		s.whyNoKey = "the settings rule out finding a key"
	default:
		s.source = "reverse"
		s.keys, s.whyNoKey = s.reverseKeys(ctx, policy)
	}
	if len(s.keys) == 0 && policy == resolver.Strict {
		return notAsked("was not asked, since the privacy settings forbid clear text and " + s.whyNoKey + "; pin a key with --nsk, or use tls://")
	}
	return nil
}

// reverseKeys returns the server's keys, or why it has none. Its first reply also shows where the
// chain of trust is to be had: a resolver can supply it, and for an authority it must be resolved.
func (s *stub) reverseKeys(ctx context.Context, policy resolver.Policy) (keys []*dnsenc.NSK, why string) {
	q, wait := dnswire.Question{Name: dnswire.Name(layout.ReverseName(s.to.Addr.Addr())), Type: dnswire.TypeNSK}, s.client.settings.Privacy.KeyWait
	if policy == resolver.Strict {
		wait = s.client.settings.Limits.Time
	}
	offer, err := s.exchange(q, wait, false)
	switch {
	case err != nil:
		return nil, "it did not say whether it has a key"
	case len(offer.Answer) == 0:
		return nil, "it has no key at its reverse name"
	}
	finder := s.client.Resolver()
	if offer.Flags.Has(dnswire.RA) {
		finder, err = s.throughServer()
		if err != nil {
			return nil, err.Error()
		}
		defer finder.Close()
	}
	trace := new(resolver.Trace)
	keys, _ = finder.ReverseKeys(ctx, s.to.Addr, trace) // once ctx has ended, nothing more is sent
	for _, step := range trace.Steps() {
		step.Depth++
		s.steps = append(s.steps, step)
	}
	if len(keys) == 0 {
		return nil, "no key at its reverse name validates (see --trace)"
	}
	return keys, ""
}

// throughServer returns a resolver that fetches everything from the server.
func (s *stub) throughServer() (*resolver.Resolver, error) {
	cfg := s.client.settings
	server := resolver.Forwarder{Addr: s.to.Addr.Addr(), Port: s.to.Addr.Port()}
	cfg.Routes = []resolver.Route{{Zone: dnswire.Root, To: []resolver.Forwarder{server}}}
	cfg.Cache, cfg.Fallback, cfg.NoIPv4, cfg.NoIPv6 = nil, nil, false, false
	return resolver.New(cfg)
}

// ask repeats the question through silence, for a little longer than a resolver may take to fail,
// and moves to the next key when one is refused.
func (s *stub) ask(q dnswire.Question) (reply upstream.Reply, err error) {
	wait := s.client.settings.Limits.Time / 5
	for deadline := time.Now().Add(6 * wait); ; {
		reply, err = s.exchange(q, min(wait, time.Until(deadline)), true)
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded) && time.Until(deadline) > wait/4:
			wait *= 2
		case errors.Is(err, dnsenc.ErrBadCrypt) && len(s.keys) > 1:
			s.keys = s.keys[1:]
		default:
			return reply, err
		}
	}
}

// exchange asks once. checked leaves validation to the server.
func (s *stub) exchange(q dnswire.Question, wait time.Duration, checked bool) (upstream.Reply, error) {
	query := &upstream.Query{
		Question: q, Zone: dnswire.Root, To: s.to, Recursive: true, Checked: checked, Probe: true,
		AtLeast: wait, Deadline: time.Now().Add(wait), PerServer: s.client.settings.Limits.PerServer,
	}
	if len(s.keys) > 0 {
		query.Key, query.Method = s.keys[0], s.client.settings.Privacy.Method
	}
	reply, err := s.client.upstream.Exchange(query)
	step := resolver.Step{
		Kind: resolver.StepQuery, Name: q.Name, Type: dnswire.TypeString(q.Type),
		Server: transport.Address(s.to.Addr), Transport: s.to.Protocol.String(), Key: s.stepKey(),
	}
	if err != nil {
		step.Text = "it " + s.explain(err)
	} else {
		step.Text, step.Transport = dnswire.RcodeString(reply.Rcode), reply.Via.String()
		step.Milliseconds = float64(reply.Took.Microseconds()) / 1000
	}
	s.steps = append(s.steps, step)
	return reply, err
}

func (s *stub) stepKey() *resolver.StepKey {
	if len(s.keys) == 0 {
		return nil
	}
	return &resolver.StepKey{ID: s.keys[0].ID, Scheme: s.keys[0].Scheme.String(), Source: s.source}
}

// explain words a failure so that it follows the server's name.
func (s *stub) explain(err error) string {
	unsealed, isUnsealed := errors.AsType[*dnsenc.UnsealedError](err)
	switch {
	case errors.As(err, new(notAsked)):
		return err.Error()
	case errors.Is(err, os.ErrDeadlineExceeded):
		return "does not answer"
	case errno.Is(err, syscall.ECONNREFUSED):
		return "has its port closed"
	case errors.Is(err, dnsenc.ErrBadCrypt):
		return fmt.Sprintf("cannot open a query sealed to key %d (BADCRYPT): it does not hold that key", s.keys[0].ID)
	case isUnsealed && unsealed.Rcode == dns.RcodeRefused:
		return "refuses the sealed query (REFUSED): it holds no key, or does not serve this address"
	case isUnsealed:
		return fmt.Sprintf("answers the sealed query in clear text (%s): it may not speak DNSENC", dnswire.RcodeString(unsealed.Rcode))
	}
	return "cannot be asked: " + printable.Line(err.Error())
}

// notAsked is a failure that came before any exchange, in words that follow the server's name.
type notAsked string

func (e notAsked) Error() string { return string(e) }
