package authority

import (
	"errors"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/cookie"
)

func (c *call) cookieSecrets() []cookie.Secret {
	if len(c.state.CookieSecrets) == 0 {
		return c.server.ownCookieSecret[:]
	}
	return c.state.CookieSecrets
}

// cookieOptions answers the client's cookie in a reply of this server's own. A client that has had a
// cookie from an address takes replies without one for forgeries (RFC 7873 §5.3), so a front gives
// none if its backend gives none.
func (c *call) cookieOptions() []dnswire.Option {
	if c.cookie == nil || c.query.EDNS.Version != 0 || c.state.manners.ignoresCookies.Load() {
		return nil
	}
	made := c.cookieSecrets()[0].Make(c.cookie[:cookie.ClientLen], c.client, c.server.now())
	return []dnswire.Option{{Code: dns.EDNS0COOKIE, Data: made[:]}}
}

func (c *call) hasValidCookie() bool {
	return len(c.cookie) > cookie.ClientLen && cookie.Valid(c.cookieSecrets(), c.cookie, c.client, c.server.now())
}

// asksForCookie reports whether a query has a cookie in place of a question (RFC 7873 §5.4).
func (c *call) asksForCookie() bool {
	q := c.query
	return errors.Is(c.malformed, dnswire.ErrNoQuestion) && c.cookie != nil && q.Flags.Opcode() == dns.OpcodeQuery && q.EDNS.Version == 0 && !q.TSIG
}

func (c *call) giveCookie() *dnswire.Message {
	if len(c.cookie) > cookie.ClientLen && !c.hasValidCookie() {
		return c.reply(dns.RcodeBadCookie)
	}
	return c.reply(dns.RcodeSuccess)
}
