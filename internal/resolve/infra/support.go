package infra

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"time"

	"github.com/sottodns/sotto/internal/net/transport"
)

// An EDNSLevel is how much of EDNS a server copes with. A greater one is less.
type EDNSLevel uint8

// The levels.
const (
	FullEDNS EDNSLevel = iota
	NoOptions
	NoEDNS
)

const ednsMemory = 10 * time.Minute

// LearnEDNS takes the level at which a server has answered. Unless it is certain that the server
// failed for want of that level, and not by chance, a lower one must be needed twice in a row.
func (s *Server) LearnEDNS(level EDNSLevel, certain bool, now time.Time) {
	if level == FullEDNS && !s.read().ednsSuspect {
		return
	}
	s.change(func(s *serverState) {
		if level != FullEDNS && (certain || s.ednsSuspect) {
			s.edns = expiring[EDNSLevel]{level, now.Add(ednsMemory)}
		}
		s.ednsSuspect = level != FullEDNS
	})
}

// doubtNoEDNS follows an unusable reply. The fault may be ours, since without EDNS there are no signatures.
func (s *Server) doubtNoEDNS() {
	if s.read().edns.value == NoEDNS {
		s.change(func(s *serverState) { s.edns = expiring[EDNSLevel]{} })
	}
}

// The lengths of a cookie option (RFC 7873 §4).
const (
	ClientCookieLen         = 8      // the client's part
	leastCookie, mostCookie = 16, 40 // with the server's
)

// A Cookie is the option to send to a server. It is good from one source address only (RFC 9018 §3).
type Cookie struct {
	Option []byte // the client's part, and then the server's if it has given one; it never changes
	Source uint32 // see [transport.Endpoint]
}

// NewCookie returns one that no server has seen, for any source address.
func NewCookie() Cookie {
	random := make([]byte, ClientCookieLen+4)
	_, _ = rand.Read(random) // never fails
	return Cookie{Option: random[:ClientCookieLen:ClientCookieLen], Source: max(binary.BigEndian.Uint32(random[ClientCookieLen:]), 1)}
}

// FromServer reports whether the cookie has a server's part.
func (c Cookie) FromServer() bool { return len(c.Option) > ClientCookieLen }

// noCookieMemory is for how long a server that ignores cookies is sent none (RFC 9018 §3).
const noCookieMemory = 5 * time.Minute

// LearnCookie takes the cookie option of the reply to a query that had sent. It returns the cookie to send next.
func (s *Server) LearnCookie(sent Cookie, given []byte, now time.Time) Cookie {
	cookie, lacks := s.read().cookie, expiring[bool]{}
	switch {
	case len(given) < leastCookie || len(given) > mostCookie:
		cookie, lacks = Cookie{}, expiring[bool]{true, now.Add(noCookieMemory)}
	case bytes.Equal(given, cookie.Option):
		return cookie
	default:
		cookie = Cookie{bytes.Clone(given), sent.Source}
	}
	s.change(func(s *serverState) { s.cookie, s.lacksCookies = cookie, lacks })
	return cookie
}

// For how long it is remembered that a server has an encrypted transport, or has none (RFC 9539 §4.3).
const (
	persistence = 3 * 24 * time.Hour
	damping     = 24 * time.Hour
)

// LearnEncryption takes the transport that has just worked at port 853, or UDP if none has.
func (s *Server) LearnEncryption(protocol transport.Protocol, now time.Time) {
	memory := damping
	if protocol.Encrypted() {
		memory = persistence
	}
	known, fresh := s.read(), expiring[transport.Protocol]{protocol, now.Add(memory)}
	if known.encryption.value != protocol || known.failedAt853 != "" || fresh.until.Sub(known.encryption.until) >= time.Second {
		s.change(func(s *serverState) { s.encryption, s.failedAt853 = fresh, "" })
	}
}

// LearnEncryptionFailed takes a query that port 53 answered after port 853 had not. That counts against
// its zone, and against the whole server only if the last query at port 853, for another zone, fared the same.
func (c *Cache) LearnEncryptionFailed(s *Server, about Subject, now time.Time) {
	c.LearnPort53Only(about, now)
	s.change(func(s *serverState) {
		if s.failedAt853 != "" && s.failedAt853 != about.Zone {
			s.encryption = expiring[transport.Protocol]{transport.UDP, now.Add(damping)}
		}
		s.failedAt853 = about.Zone
	})
}

// BeginEncryptionProbe reports whether the caller is the one to probe. For the given time, or until it
// calls [Server.LearnEncryption], the server counts as having no encrypted transport.
func (s *Server) BeginEncryptionProbe(takes time.Duration, now time.Time) (first bool) {
	s.change(func(s *serverState) {
		if _, known := s.encryption.at(now); !known {
			s.encryption, first = expiring[transport.Protocol]{transport.UDP, now.Add(takes)}, true
		}
	})
	return first
}
