package resolver

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"
)

const (
	// The values that RFC 8305 §8 recommends.
	resolutionDelay = 50 * time.Millisecond
	attemptDelay    = 250 * time.Millisecond

	attemptTimeout       = 30 * time.Second // as in http.DefaultTransport
	maxAttemptsPerFamily = 16
)

// dialFamilies lists a network's families, the preferred one first. For UDP that is IPv4, as in
// [net.ResolveUDPAddr], since connecting shows nothing of whether a path works.
func dialFamilies(network string) []family {
	return map[string][]family{
		"tcp": {ipv6, ipv4}, "tcp4": {ipv4}, "tcp6": {ipv6},
		"udp": {ipv4, ipv6}, "udp4": {ipv4}, "udp6": {ipv6},
	}[network]
}

// DialContext is [net.Dialer.DialContext] for TCP and UDP, with the host looked up as by [Client.LookupNetIP].
//
// It races the families (RFC 8305), and waits for neither's look-up once the other has had addresses for 50 ms.
// It tries up to 16 addresses of each, in turns, beginning with IPv6 for TCP. An attempt starts when the last
// has failed or taken 250 ms. The first connection wins, and the rest are closed.
//
// Its error wraps the [*net.DNSError] of a failed look-up, and the first failure to connect in each family.
func (c Client) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	families := dialFamilies(network)
	if families == nil {
		return nil, dialError(network, net.UnknownNetworkError(network))
	}
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return nil, dialError(network, err)
	}
	if c.Dial == nil {
		c.Dial = (&net.Dialer{Timeout: attemptTimeout}).DialContext
	}
	if _, notAddress := netip.ParseAddr(host); notAddress == nil || host == "" {
		return c.Dial(ctx, network, address)
	}
	port, err := net.DefaultResolver.LookupPort(ctx, network, service) // which asks no server
	if err != nil {
		return nil, dialError(network, err)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	r := dialRace{
		client: c, network: network, port: uint16(port), turn: families[0],
		lookups: make(chan foundAddresses, len(families)), attempts: make(chan dialAttempt),
	}
	for _, f := range families {
		r.startLookup(ctx, host, f)
	}
	return r.run(ctx)
}

// A dialRace is one call of [Client.DialContext]. Its goroutines end with its context, and only report by channel.
type dialRace struct {
	client  Client
	network string
	port    uint16

	lookups  chan foundAddresses
	attempts chan dialAttempt // unbuffered, so that a connection always has an owner
	underWay int              // look-ups and attempts

	untried [2][]netip.Addr  // by family
	turn    family           // the one to try next, if it has an address
	begun   bool             // an attempt has been made
	pause   <-chan time.Time // no attempt starts until this is nil

	lookupErr error
	dialErrs  [2]error // by family
}

type foundAddresses struct {
	family family
	addrs  []netip.Addr
	err    error
}

type dialAttempt struct {
	family family
	conn   net.Conn
	err    error
}

func (r *dialRace) run(ctx context.Context) (net.Conn, error) {
	for r.underWay > 0 && ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-r.pause:
			r.pause = nil
		case found := <-r.lookups:
			r.underWay--
			r.learn(found)
		case attempt := <-r.attempts:
			if attempt.err == nil {
				return attempt.conn, nil
			}
			r.underWay--
			r.dialErrs[attempt.family] = cmp.Or(r.dialErrs[attempt.family], attempt.err)
			r.pause = nil
		}
		if r.pause == nil && ctx.Err() == nil {
			r.startAttempt(ctx)
		}
	}
	return nil, r.failure(ctx.Err())
}

func (r *dialRace) startLookup(ctx context.Context, host string, f family) {
	r.underWay++
	go func() {
		addrs, err := r.client.lookupFamily(ctx, host, f)
		r.lookups <- foundAddresses{f, addrs, err}
	}()
}

// learn takes in one family's addresses. If the preferred family's are still to come, it gives them a moment (RFC 8305 §3).
func (r *dialRace) learn(found foundAddresses) {
	r.untried[found.family] = found.addrs[:min(len(found.addrs), maxAttemptsPerFamily)]
	r.lookupErr = graver(r.lookupErr, found.err)
	if r.begun {
		return
	}
	r.pause = nil
	if found.family != r.turn && r.underWay > 0 {
		r.pause = time.After(resolutionDelay)
	}
}

// startAttempt tries the next address, if there is one (RFC 8305 §4 and §5).
func (r *dialRace) startAttempt(ctx context.Context) {
	f := r.turn
	if len(r.untried[f]) == 0 {
		f = f.other()
	}
	if len(r.untried[f]) == 0 {
		return
	}
	to := netip.AddrPortFrom(r.untried[f][0], r.port)
	r.untried[f] = r.untried[f][1:]
	r.turn, r.begun, r.pause = f.other(), true, time.After(attemptDelay)
	r.underWay++
	go func() {
		conn, err := r.client.Dial(ctx, r.network, to.String())
		select {
		case r.attempts <- dialAttempt{f, conn, err}:
		case <-ctx.Done():
			if err == nil {
				conn.Close()
			}
		}
	}()
}

// failure gathers what went wrong. ended is the context's error, if it has one.
func (r *dialRace) failure(ended error) error {
	errs := []error{r.dialErrs[ipv4], r.dialErrs[ipv6]}
	// That one family has no address is no news, if the other has some or may yet have.
	if r.lookupErr != nil && (!isNotFound(r.lookupErr) || !r.begun && ended == nil) {
		errs = slices.Insert(errs, 0, dialError(r.network, r.lookupErr))
	}
	if ended != nil && !errors.Is(errors.Join(errs...), ended) {
		errs = append(errs, dialError(r.network, ended))
	}
	errs = slices.DeleteFunc(errs, func(err error) bool { return err == nil })
	if len(errs) == 1 {
		return errs[0]
	}
	return &dialErrors{errs}
}

func dialError(network string, err error) error {
	return &net.OpError{Op: "dial", Net: network, Err: err}
}

// dialErrors is like the result of [errors.Join], but takes one line and is a [net.Error].
type dialErrors struct{ errs []error }

func (d *dialErrors) Error() string {
	var texts []string
	for _, err := range d.errs {
		texts = append(texts, err.Error())
	}
	return strings.Join(texts, "; ")
}

func (d *dialErrors) Unwrap() []error { return d.errs }

func (d *dialErrors) Temporary() bool { return d.Timeout() }

func (d *dialErrors) Timeout() bool {
	return slices.ContainsFunc(d.errs, func(err error) bool {
		e, ok := errors.AsType[net.Error](err)
		return ok && e.Timeout()
	})
}
