package authority

import (
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/layout"
)

// manners is what the backend's replies have shown of it since the last reload.
type manners struct {
	answers        atomic.Bool // it has given an answer with authority
	recurses       atomic.Bool // it has offered recursion to this server's address
	ignoresCookies atomic.Bool
}

// mayRecurse reports whether a query with RD might make the backend an open resolver.
func (m *manners) mayRecurse() bool { return !m.answers.Load() || m.recurses.Load() }

// learn writes only what has changed, since every core reads here.
func (m *manners) learn(reply []byte, proxied, sentCookie bool) {
	flags := flagsOf(reply)
	if flags.Has(dnswire.RA) && !proxied && !m.recurses.Load() {
		m.recurses.Store(true)
	}
	if !flags.Has(dnswire.AA) || flags.Opcode() != dns.OpcodeQuery {
		return
	}
	if !proxied && !m.answers.Load() && isClassIN(reply) { // BIND recurses in no other
		m.answers.Store(true)
	}
	if !sentCookie {
		return
	}
	opt, hasOPT := layout.Find(reply, layout.Additional, dns.TypeOPT)
	if _, _, given := layout.FindOption(reply, opt, dns.EDNS0COOKIE); hasOPT && given == m.ignoresCookies.Load() {
		m.ignoresCookies.Store(!given)
	}
}
