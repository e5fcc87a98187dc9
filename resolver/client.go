package resolver

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone/question"
)

// A Client gives a [Resolver] the shapes of package net: address look-ups, a dialer and a [net.Resolver].
// It has no state of its own, so any number may share one Resolver:
//
//	transport := &http.Transport{DialContext: resolver.Client{Resolver: r}.DialContext}
type Client struct {
	Resolver *Resolver

	// RequireSecure fails with [ErrInsecure] unless DNSSEC proves the answer or denial, and each alias on the way.
	// What no server had a say in passes: an IP address, and special-use names such as localhost.
	RequireSecure bool

	// Dial is how [Client.DialContext] connects to one IP address and port. It is called concurrently.
	// If nil, a [net.Dialer] does, with a timeout of 30 seconds.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
}

// ErrInsecure is the cause of a look-up's failure when [Client.RequireSecure] refuses its answer.
var ErrInsecure = errors.New("DNSSEC does not prove the answer")

// A family is a version of IP.
type family uint8

const (
	ipv4 family = iota
	ipv6
)

func (f family) other() family { return 1 - f }

func (f family) addressType() uint16 { return [...]uint16{dns.TypeA, dns.TypeAAAA}[f] }

func familyOf(addr netip.Addr) family {
	if addr.Unmap().Is4() {
		return ipv4
	}
	return ipv6
}

// LookupNetIP returns a host's addresses for the network "ip", "ip4" or "ip6": those of IPv4 first, and
// each family in random order. The host is an IP address or a whole name, which may be international.
// No search list and no hosts file is read. If one family fails or is bogus, the other's addresses are returned alone.
//
// A failed look-up is a [*net.DNSError]. IsNotFound means that there is no such name, or that it has no
// address. Otherwise it wraps its cause: a [*dnswire.Error], [ErrInsecure] or the error of ctx.
func (c Client) LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error) {
	families := map[string][]family{"ip": {ipv4, ipv6}, "ip4": {ipv4}, "ip6": {ipv6}}[network]
	if families == nil {
		return nil, net.UnknownNetworkError(network)
	}
	if addr, err := netip.ParseAddr(host); err == nil {
		if !slices.Contains(families, familyOf(addr)) {
			return nil, &net.AddrError{Err: "no suitable address found", Addr: host}
		}
		return []netip.Addr{addr.Unmap()}, nil
	}
	var (
		addrs   [2][]netip.Addr
		errs    [2]error
		lookups sync.WaitGroup
	)
	for _, f := range families {
		lookups.Go(func() { addrs[f], errs[f] = c.lookupFamily(ctx, host, f) })
	}
	lookups.Wait()
	if all := slices.Concat(addrs[:]...); len(all) > 0 {
		return all, nil
	}
	return nil, graver(errs[ipv4], errs[ipv6])
}

// lookupFamily returns some addresses, or else a [*net.DNSError].
func (c Client) lookupFamily(ctx context.Context, host string, f family) ([]netip.Addr, error) {
	name, err := question.ParseName(host)
	if err != nil {
		return nil, &net.DNSError{Name: host, Err: err.Error(), IsNotFound: true}
	}
	response, err := c.respond(ctx, dnswire.Question{Name: name, Type: f.addressType()})
	if err != nil {
		return nil, lookupError(host, err)
	}
	addrs := f.addressesIn(response)
	if len(addrs) == 0 {
		return nil, &net.DNSError{Name: host, Err: "no such host", IsNotFound: true}
	}
	rand.Shuffle(len(addrs), func(i, j int) { addrs[i], addrs[j] = addrs[j], addrs[i] })
	return addrs, nil
}

// addressesIn leaves out an IPv4 address that is dressed as IPv6 (RFC 4291 §2.5.5.2).
func (f family) addressesIn(response Response) (addrs []netip.Addr) {
	for _, set := range response.Answer {
		for _, rdata := range set.Data {
			if addr, ok := netip.AddrFromSlice(rdata); ok && set.Type == f.addressType() && familyOf(addr) == f {
				addrs = append(addrs, addr)
			}
		}
	}
	return addrs
}

// respond is where every look-up of a Client is held to RequireSecure.
func (c Client) respond(ctx context.Context, q dnswire.Question) (Response, error) {
	response, err := c.Resolver.cachedOrAnswer(ctx, q)
	switch {
	case err != nil || !c.RequireSecure || response.Status == dnswire.Secure:
		return response, err
	case response.Status == dnswire.Bogus && response.Note != nil: // under LogOnly
		return Response{}, response.Note
	case c.Resolver.current.Load().settings.answerLocally(q).Answer != nil:
		return response, nil
	}
	return Response{}, ErrInsecure
}

// lookupError calls a failure temporary where package net would, which is for any SERVFAIL.
func lookupError(host string, cause error) *net.DNSError {
	return &net.DNSError{
		Name: host, Err: cause.Error(), UnwrapErr: cause,
		IsTimeout:   errors.Is(cause, context.DeadlineExceeded),
		IsTemporary: !errors.Is(cause, ErrInsecure) && !errors.Is(cause, context.Canceled),
	}
}

// graver picks which of two families' failures to report, so that a denial of one never hides that the
// other was forged. Either may be nil.
func graver(a, b error) error {
	if gravity(b) > gravity(a) {
		return b
	}
	return cmp.Or(a, b)
}

func gravity(err error) int {
	failure, hasReason := errors.AsType[*dnswire.Error](err)
	switch {
	case err == nil || isNotFound(err):
		return 0
	case hasReason && failure.Bogus():
		return 3
	case errors.Is(err, ErrInsecure):
		return 2
	}
	return 1
}

func isNotFound(err error) bool {
	e, ok := errors.AsType[*net.DNSError](err)
	return ok && e.IsNotFound
}
