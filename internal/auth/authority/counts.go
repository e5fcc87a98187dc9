package authority

import (
	"slices"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/envelope"
)

// A source is who made a reply.
type source int

const (
	fromSelf source = iota
	fromBackend
)

// An outcome is what became of an envelope.
type outcome int

const (
	opened outcome = iota
	unknownKey
	badCrypt
	malformedEnvelope
	sentToTCP
	overloaded
	outcomes
)

// The values of labels, by the index of their counter.
var (
	protocols       = [...]transport.Protocol{transport.UDP, transport.TCP, transport.TLS}
	protectionNames = [...]string{"plain", "sealed"}
	sourceNames     = [...]string{fromSelf: "self", fromBackend: "backend"}
	outcomeNames    = [outcomes]string{"opened", "unknown_key", "bad_crypt", "malformed", "sent_to_tcp", "overloaded"}
)

// otherRcode stands for all that come after NOTZONE, and for the extended ones.
const otherRcode = dns.RcodeNotZone + 1

// counts has a fixed set of counters, and some for each key, so no client can add to them.
type counts struct {
	replies [len(protocols)][len(protectionNames)][len(sourceNames)]rcodeCounts
	limited [drop + 1]atomic.Uint64
	byKey   atomic.Pointer[map[uint32]*envelopeCounts] // the map never changes
	keyless envelopeCounts
}

type (
	rcodeCounts    [otherRcode + 1]atomic.Uint64
	envelopeCounts [outcomes]atomic.Uint64
)

// keepKeys starts counters for new keys, and forgets those of keys that have gone.
func (n *counts) keepKeys(keys []*dnsenc.PrivateKey) {
	byKey, old := map[uint32]*envelopeCounts{}, n.byKey.Load()
	for _, key := range keys {
		id := key.NSK().ID
		byKey[id] = new(envelopeCounts)
		if old != nil && (*old)[id] != nil {
			byKey[id] = (*old)[id]
		}
	}
	n.byKey.Store(&byKey)
}

func (n *counts) reply(c *call, from source, wire []byte, v verdict) {
	if v != pass {
		if c.sealed != nil {
			v = slip
		}
		n.limited[v].Add(1)
		return
	}
	protocol, protection, rcode := slices.Index(protocols[:], c.protocol), 0, min(rcodeOf(wire), otherRcode)
	if c.sealed != nil {
		protection = 1
	}
	if hasExtendedRcode(wire) {
		rcode = otherRcode
	}
	n.replies[protocol][protection][from][rcode].Add(1)
}

func (n *counts) envelope(wire []byte, refusal *envelope.Refusal) {
	of := &n.keyless
	if e, err := dnsenc.ParseEnvelope(wire); err == nil {
		if known := (*n.byKey.Load())[e.KeyID()]; known != nil {
			of = known
		}
	}
	of[outcomeOf(refusal)].Add(1)
}

func outcomeOf(refusal *envelope.Refusal) outcome {
	switch {
	case refusal == nil:
		return opened
	case refusal.NoKey:
		return unknownKey
	case refusal.Truncated:
		return sentToTCP
	case refusal.Rcode == dnswire.RcodeBadCrypt:
		return badCrypt
	case refusal.Rcode == dns.RcodeServerFailure:
		return overloaded
	}
	return malformedEnvelope
}
