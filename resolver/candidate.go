package resolver

import (
	"bytes"
	"slices"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/infra"
)

// A candidate is one address at which a cut might be asked.
type candidate struct {
	name     dnswire.Name // zero for a forwarder
	to       transport.Endpoint
	genuine  bool // no one on the path chose the address: it is configured, came sealed, or is signed
	borrowed bool // the address is glue from another delegation, and has yet to be looked up

	source  keySource
	keys    []*dnsenc.NSK // best first
	refused []*dnsenc.NSK // the keys for which it has answered BADCRYPT
	reverse reverseState

	standing
}

// A standing is how a candidate has fared in the current round.
type standing struct {
	awaited      bool // its latest query has yet to reach its timeout
	mismatched   bool // a packet from it had to be ignored
	asked        bool
	askedOverTCP bool            // not counting a turn to TCP after truncation
	tries        int             // that have failed
	silences     int             // the tries that timed out
	faults       int             // the tries that brought a useless reply
	out          bool            // it is not to be asked again
	edns         infra.EDNSLevel // the most of EDNS to use at the next try
	port53       bool            // its reply over TLS or QUIC was useless, so the next try goes without
	lameAt853    bool            // that reply was not merely Bogus, as the one at port 53 may be too
	infra.Estimate
}

// A keySource is where a server's key was found.
type keySource uint8

const (
	noKey      keySource = iota
	cutKey               // at the delegation, or pinned for the route
	reverseKey           // at the server's reverse name
)

// A reverseState is what is known of the key at a server's reverse name.
type reverseState uint8

const (
	reverseKnown   reverseState = iota // there is nothing to wait for
	reverseUnknown                     // the server has not been asked lately
	reverseExpired                     // it had a key when it was last asked
)

// keyed reports whether queries to the candidate are protected. It never turns false for a client's
// name because a key or a connection failed.
func (c *candidate) keyed() bool { return c.source != noKey || c.to.Protocol.Encrypted() }

func (c *candidate) available() bool {
	return !c.out && c.tries < maxTries && (c.source == noKey || len(c.keys) > 0)
}

func (c *candidate) untried() bool { return c.available() && c.tries == 0 }

func (c *candidate) hasRefused(key *dnsenc.NSK) bool {
	return slices.ContainsFunc(c.refused, func(k *dnsenc.NSK) bool { return bytes.Equal(k.RDATA(), key.RDATA()) })
}

// A host is one family of addresses of one server, which a visit could look up.
type host struct {
	name          dnswire.Name
	rrtype        uint16
	forwarder     *Forwarder // if the name is a forwarder's
	keyed         bool       // one of the cut's keys covers the name
	secondOpinion bool       // the name has some address already, or has failed
	borrowed      bool       // the glue of the name's home is among the candidates
}
