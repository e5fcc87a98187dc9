package authority

import (
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/auth/backend"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/serve/cookie"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/tsig"
	"github.com/sottodns/sotto/internal/zone/xfr"
)

// Config describes a server. Only Listen is needed.
type Config struct {
	// These four hold until the server closes, whatever a reload says.
	Listen      []listener.Address
	Certificate *listener.Certificate
	Now         func() time.Time // nil for the system's clock
	Log         *zap.Logger      // nil for none

	Zones   []Zone
	Backend backend.Server // answers for all other zones; zero for none
	Front   Front

	Keys         []*dnsenc.PrivateKey
	ReverseFrom  netip.AddrPort // a resolver that knows the NSK at this server's reverse names; zero for none
	OwnAddresses []netip.Addr   // whose reverse names those are; if empty, the ones in Listen

	Covert        dnswire.Covert
	TSIGKeys      []*tsig.Key
	RateLimit     RateLimit
	CookieSecrets []cookie.Secret // the first makes cookies; none: one that lasts as long as the server
}

// Front says whose requests reach the backend, of the kinds that it might grant to this server's address.
type Front struct{ Transfer, Notify, Update ACL }

// A Zone is one zone's source, and who may do what with it.
type Zone struct {
	Name dnswire.Name
	File string     // read at start and reload; written after an update or a transfer
	Data *zone.Zone // in place of File, for a primary whose updates need not last

	Primaries []xfr.Peer // if any, this server is a secondary
	Notify    []xfr.Peer

	Transfer    ACL
	StripCovert bool // give a client without COVERT-OK the other records, rather than nothing
	CovertPeers *ACL // those in Transfer that may have covert records; nil for all
	RequireTLS  bool // for transfers to others
	CovertQuery ACL
	Update      ACL
}

// An ACL admits a client by its address or by its TSIG key. The zero ACL admits no one.
type ACL struct {
	Addresses *access.List
	Keys      []dnswire.Name
}

func (a ACL) isZero() bool { return a.Addresses == nil && len(a.Keys) == 0 }

func (a ACL) admits(c *call) bool {
	return a.Addresses.Allows(c.client) || slices.Contains(a.Keys, c.tsig.KeyName())
}
