package server

import (
	"errors"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/cookie"
)

// OwnCookieSecret returns the secret that is used if the settings have none.
func (s *Server) OwnCookieSecret() cookie.Secret { return s.ownCookieSecret[0] }

// SetOwnCookieSecret must be called before any query comes.
func (s *Server) SetOwnCookieSecret(secret cookie.Secret) { s.ownCookieSecret[0] = secret }

func (c *call) secrets() []cookie.Secret {
	if len(c.settings.CookieSecrets) == 0 {
		return c.server.ownCookieSecret[:]
	}
	return c.settings.CookieSecrets
}

// newCookie answers the client's part of a cookie.
func (c *call) newCookie(client []byte) [cookie.Len]byte {
	return c.secrets()[0].Make(client, c.req.Client.Addr(), c.time)
}

// asksForCookie reports whether a query that could not be read has a cookie in place of a question.
func (c *call) asksForCookie() bool {
	return errors.Is(c.malformed, dnswire.ErrNoQuestion) && c.query.Flags.Opcode() == dns.OpcodeQuery &&
		c.query.EDNS.Version == 0 && !c.query.TSIG && c.readOptions() && c.options.hasCookie
}

// giveCookie answers a query that asks only for a cookie, and says if the server cookie in it is no good (RFC 7873 §5.4).
func (c *call) giveCookie(buf []byte) []byte {
	m := c.header(dnswire.Question{}, dns.RcodeSuccess)
	if given, _ := c.query.EDNS.Option(dns.EDNS0COOKIE); len(given) > cookie.ClientLen && !c.hasValidCookie() {
		m.Rcode = dns.RcodeBadCookie
	}
	return c.reply(buf, &m, FromLocal, nil)
}

func (c *call) hasValidCookie() bool {
	given, _ := c.query.EDNS.Option(dns.EDNS0COOKIE)
	return cookie.Valid(c.secrets(), given, c.req.Client.Addr(), c.time)
}
