package authority

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/wire/layout"
)

// maxKeyAge is how long a copy outlasts the resolver's silence, if its signatures do.
const maxKeyAge = 7 * 24 * time.Hour

// reverseKeys holds copies of the NSK records at this server's own reverse names, because a client
// asks the server itself for them, though they live in someone else's zone.
type reverseKeys struct {
	mu     sync.RWMutex
	copies map[dnswire.Name]reverseKey
}

type reverseKey struct {
	*dnswire.Message
	until time.Time
}

// find answers an NSK question for a reverse name, or for a name that its aliases lead to (RFC 2317).
func (r *reverseKeys) find(q dnswire.Question, do bool, now func() time.Time) *dnswire.Message {
	if q.Type != dnswire.TypeNSK {
		return nil
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	for name, key := range r.copies {
		_, linked := dnswire.Find(key.Answer, q.Name, dns.TypeCNAME)
		_, owned := dnswire.Find(key.Answer, q.Name, dnswire.TypeNSK)
		if !linked && !owned || now().After(key.until) {
			continue
		}
		m := &dnswire.Message{Answer: slices.Clone(key.Answer)}
		if q.Name != name {
			m.Answer = m.Answer[slices.IndexFunc(m.Answer, func(s dnswire.RRset) bool { return s.Name == q.Name }):]
		}
		if do {
			m.Authority = key.Authority // the proof of a wildcard
			return m
		}
		for i := range m.Answer {
			m.Answer[i].Sigs = nil
		}
		return m
	}
	return nil
}

func (r *reverseKeys) set(name dnswire.Name, key reverseKey) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if key.Message == nil {
		delete(r.copies, name)
	} else {
		r.copies[name] = key
	}
}

// keepOnly forgets the copies for all other names.
func (r *reverseKeys) keepOnly(names []dnswire.Name) {
	r.mu.Lock()
	defer r.mu.Unlock()
	kept := map[dnswire.Name]reverseKey{}
	for name, key := range r.copies {
		if slices.Contains(names, name) {
			kept[name] = key
		}
	}
	r.copies = kept
}

// keepReverseKeys starts a task for each reverse name. What it returns waits for their first attempts.
func (s *Server) keepReverseKeys(ctx context.Context, st *state) *sync.WaitGroup {
	var names []dnswire.Name
	if st.ReverseFrom.IsValid() {
		names = s.reverseNames(st.OwnAddresses)
	}
	s.reverse.keepOnly(names)
	first := new(sync.WaitGroup)
	for _, name := range names {
		first.Add(1)
		tried := sync.OnceFunc(first.Done)
		s.startTask(ctx, func(ctx context.Context) { s.keepReverseKey(ctx, st, name, tried) })
	}
	return first
}

func (s *Server) keepReverseKey(ctx context.Context, st *state, name dnswire.Name, tried func()) {
	defer tried() // an attempt that panics must not hold up the start
	for retry := time.Second; ; {
		wait, err := s.fetchReverseKey(ctx, st, name)
		tried()
		if err == nil {
			retry = time.Second
		} else if ctx.Err() == nil {
			s.log.Warn("cannot fetch this server's reverse key", zap.Stringer("name", name), zap.Stringer("from", st.ReverseFrom), zap.Error(err))
			wait, retry = retry, min(2*retry, 5*time.Minute)
		}
		if !pause(ctx, wait) {
			return
		}
	}
}

// fetchReverseKey returns how long to wait before the next fetch. A denial removes the copy, and a
// failure leaves it.
func (s *Server) fetchReverseKey(ctx context.Context, st *state, name dnswire.Name) (time.Duration, error) {
	m, err := s.ask(ctx, st.ReverseFrom, dnswire.Message{
		Flags: dnswire.RD, Question: dnswire.Question{Name: name, Type: dnswire.TypeNSK},
		EDNS: &dnswire.EDNS{Size: dnswire.UDPSize, DO: true},
	})
	switch {
	case err != nil:
		return 0, err
	case m.Rcode != dns.RcodeSuccess && m.Rcode != dns.RcodeNameError:
		return 0, errors.New("the resolver answers " + dnswire.RcodeString(m.Rcode))
	case ownerOf(m.Answer, dnswire.TypeNSK) == "":
		s.reverse.set(name, reverseKey{})
		return 0, errors.New("the name has no NSK record: publish one in the reverse zone")
	}
	stripCovert(m, st.Covert)
	now := s.now()
	life, _ := firstExpiry(slices.Values(m.Answer), now)
	s.reverse.set(name, reverseKey{m, now.Add(min(life, maxKeyAge))})
	ttl := time.Duration((&dnswire.Answer{Records: m.Answer}).TTL()) * time.Second
	return min(max(min(ttl, life)/2, time.Second), time.Hour), nil
}

func (s *Server) reverseNames(addresses []netip.Addr) (names []dnswire.Name) {
	if len(addresses) == 0 {
		for _, a := range s.Addresses() {
			addresses = append(addresses, s.expandUnspecified(a.Addr.Addr())...)
		}
	}
	for _, addr := range addresses {
		names = append(names, dnswire.Name(layout.ReverseName(addr)))
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// expandUnspecified turns an unspecified address into those of the host's interfaces.
func (s *Server) expandUnspecified(listen netip.Addr) (addresses []netip.Addr) {
	if !listen.IsUnspecified() {
		return []netip.Addr{listen}
	}
	networks, err := net.InterfaceAddrs()
	if err != nil {
		s.log.Warn("cannot list this host's addresses: set dnsenc.addresses", zap.Error(err))
	}
	for _, network := range networks {
		if p, err := netip.ParsePrefix(network.String()); err == nil && p.Addr().IsGlobalUnicast() && (p.Addr().Is4() || listen.Is6()) {
			addresses = append(addresses, p.Addr())
		}
	}
	return addresses
}

const askTimeout = time.Second

// ask sends a query by UDP, and by TCP if the reply is truncated or doesn't come.
func (s *Server) ask(ctx context.Context, server netip.AddrPort, query dnswire.Message) (m *dnswire.Message, err error) {
	accept := func(wire []byte) bool {
		var err error
		m, err = dnswire.Parse(wire)
		return m != nil && (err == nil || m.Flags.Has(dnswire.TC)) && m.ID == query.ID && m.Flags.Has(dnswire.QR) &&
			(m.Question == query.Question || m.Question.Name == "" && m.Rcode != dns.RcodeSuccess)
	}
	for _, protocol := range []transport.Protocol{transport.UDP, transport.TCP} {
		query.ID = transport.NewID()
		_, err = s.client.Exchange(transport.Endpoint{Protocol: protocol, Addr: server}, query.Append(nil), askTimeout, accept)
		switch {
		case err == nil && !m.Flags.Has(dnswire.TC):
			return m, nil
		case err == nil:
			err = errors.New("the reply is truncated")
		case !errors.Is(err, os.ErrDeadlineExceeded) || ctx.Err() != nil:
			return nil, err
		}
	}
	return nil, err
}
