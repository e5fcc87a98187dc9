package upstream

// This file decides how a server is asked, and how long to wait. It reads no clock and sends nothing.

import (
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/infra"
)

const (
	untimedTimeout   = 376 * time.Millisecond // the least, for a server that has not been timed: nearly all are closer
	forwarderTimeout = time.Second            // the least, for one that may have to recurse
	streamTimeout    = 2 * time.Second        // the least, for an exchange that may have to make a connection first
	maxTimeout       = 4 * time.Second        // for one round trip
)

// timeout follows RFC 6298, and grows with each retry: a server that is quick about most names may
// be slow about one. The slack stays as it is, or it would make each lost packet dearer than the last.
func timeout(q *Query, known *infra.Facts, over transport.Protocol) time.Duration {
	wait := (known.RTT+4*known.Jitter)<<q.Retry + infra.Slack
	if known.RTT == 0 {
		wait = max(untimedTimeout, 2*known.TypicalRTT) << q.Retry
	}
	if q.Recursive {
		wait = max(wait, forwarderTimeout<<q.Retry)
	}
	wait = min(max(wait, q.AtLeast), maxTimeout)
	if over != transport.UDP {
		return max(2*wait, streamTimeout)
	}
	return wait
}

// An attempt is one way to ask a server without a seal.
type attempt struct {
	to            transport.Endpoint
	edns          infra.EDNSLevel
	rejected      bool // the server has said outright that it takes no more of EDNS than that
	noKeepalive   bool // even with full EDNS
	withSubnet    bool // the one option that is tried even where others have failed
	withCookie    bool
	cookie        infra.Cookie // zero for a new one
	cookieRenewed bool         // BADCOOKIE has been answered once
}

func (a *attempt) sendsSubnet() bool { return a.withSubnet && a.edns < infra.NoEDNS }

// endpoint adds the source that a cookie is for. By TCP, a source of its own takes a connection of its own,
// which a new cookie is not worth.
func (a *attempt) endpoint() transport.Endpoint {
	to := a.to
	if a.withCookie && (to.Protocol == transport.UDP || a.cookie.FromServer()) {
		to.Source = a.cookie.Source
	}
	return to
}

// firstAttempt draws on what is known of the server, and on how it has failed at this question.
func firstAttempt(q *Query, known *infra.Facts, to transport.Endpoint) attempt {
	a := attempt{to: to, edns: known.EDNS, cookie: known.Cookie, withSubnet: q.Subnet.IsValid()}
	if to.Unverified {
		a.edns = infra.FullEDNS // what befell clear text is no reason to go without padding
	}
	if to.Protocol.Encrypted() {
		return a
	}
	if !known.Cookie.FromServer() { // or else it has shown that it takes options
		a.edns = max(a.edns, q.EDNS)
		if (q.Retry > 0 || q.OthersSilent) && !known.LacksCookies { // some firewalls drop a query with any option
			a.edns = max(a.edns, infra.NoOptions)
		}
	}
	a.withCookie = a.edns == infra.FullEDNS && !q.NoCookie && !known.LacksCookies
	if q.Standby && !known.Cookie.FromServer() { // the other's silence may be a firewall's, and a first cookie protects nothing
		a.withCookie, a.noKeepalive = false, true
	}
	if q.OverTCP {
		a.to = overTCP(to)
	}
	return a
}

// nextAttempt reports whether a reply calls for another attempt, and returns that. Each gives up
// something for good, so they come to an end.
func nextAttempt(a attempt, reply *dnswire.Message) (attempt, bool) {
	udp, badCookie := a.to.Protocol == transport.UDP, reply.Rcode == dns.RcodeBadCookie
	given, _ := reply.EDNS.Option(dns.EDNS0COOKIE)
	// A server that gave a cookie before would give one now, so this may be a forgery.
	lacksCookie := a.withCookie && a.cookie.FromServer() && given == nil
	switch {
	case badCookie && !a.cookieRenewed:
		a.cookieRenewed, a.withCookie = true, a.edns == infra.FullEDNS && !a.to.Protocol.Encrypted()
	case udp && (reply.Flags.Has(dnswire.TC) || badCookie || lacksCookie): // RFC 7873 §5.3
		a.to = overTCP(a.to)
	case rejectsEDNS(reply) && a.sendsSubnet():
		a.withSubnet = false
	case rejectsEDNS(reply) && a.edns < infra.NoEDNS && !reply.Flags.Has(dnswire.TC):
		a.edns, a.rejected, a.withCookie = a.edns+1, true, false
	default:
		return a, false
	}
	return a, true
}

func rejectsEDNS(m *dnswire.Message) bool {
	return m.Rcode == dns.RcodeFormatError || m.Rcode == dns.RcodeBadVers || m.Rcode == dns.RcodeNotImplemented && m.EDNS == nil
}

func overTCP(to transport.Endpoint) transport.Endpoint {
	to.Protocol = transport.TCP
	return to
}
