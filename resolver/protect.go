package resolver

// This file decides how a query must be protected. It reads no clock and sends nothing.

import (
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
)

// privacy is [Privacy] in the form in which it is applied.
type privacy struct {
	policy  Policy
	zones   map[dnswire.Name]Policy // Strict for those that are required, Off for those exempt
	upgrade bool                    // look for TLS and QUIC (RFC 9539)
}

func newPrivacy(cfg Privacy) privacy {
	p := privacy{policy: cfg.Policy, zones: make(map[dnswire.Name]Policy), upgrade: !cfg.NoTransportProbes}
	for _, zone := range cfg.Exempt {
		p.zones[zone] = Off
	}
	for _, zone := range cfg.Require {
		p.zones[zone] = Strict
	}
	return p
}

// A subject is what a query would show to an eavesdropper, and why it is sent.
type subject struct {
	kind      queryKind
	name      dnswire.Name // as it would be sent, so after minimisation
	zone      dnswire.Name // that the server is asked about
	forwarder bool
	exempt    bool // it is on the way to a name under the policy Off
	keySearch bool // it is part of the search for a key
}

type queryKind uint8

const (
	ordinaryQuery queryKind = iota
	probe                   // for a server's key or a loop: it holds no client's name, and sound servers may ignore it
	relayed                 // a client's envelope
)

// A protection is how a query is to be sent, or why it is not to be.
type protection uint8

const (
	forbiddenNoKey    protection = iota // the policy is strict, and the server has no key
	forbiddenUnproven                   // the policy is strict, and its key is only that of an address which could be anyone's
	forbiddenRefused                    // it has refused all its keys, as anyone can make it seem to; choose never picks it

	sealed         // to the server's best key
	sealedByClient // as it came
	authenticated  // over a forwarder's TLS, HTTPS or QUIC, whose certificate is checked
	upgradable     // over TLS or QUIC if the server is known to have them, and else in clear text
	clearText
)

// protect has the last word on every upstream query, since [round.query] makes them all by it.
// Other code only finds out the facts that it is given, or picks a name that it will allow.
//
// A candidate that has a key is asked under seal or not at all, whatever has failed: only recheck.go takes one away. A query that
// [privacy.isStrict] covers never goes in clear text.
func (p *privacy) protect(s subject, server *candidate) protection {
	strict := p.isStrict(s)
	switch {
	case s.kind == relayed:
		return sealedByClient
	case server.source != noKey && len(server.keys) == 0:
		return forbiddenRefused
	case server.source == reverseKey && strict && !server.genuine && !s.keySearch:
		return forbiddenUnproven
	case server.source != noKey:
		return sealed
	case server.to.Protocol.Encrypted():
		return authenticated
	case strict:
		return forbiddenNoKey
	case p.upgrade && !s.forwarder && !server.port53 && p.policyFor(s.zone) != Off:
		return upgradable
	}
	return clearText
}

// isStrict reports whether a query must never go in clear text. Keys have to be found somehow, so
// there are two exceptions even under the strict policy. A probe shows only a server's reverse name
// and its aliases, the root, or a random name. The rest of a search for a key shows the names of zones
// and of their servers.
func (p *privacy) isStrict(s subject) bool {
	listed, policy, isListed := closest(p.zones, s.name)
	switch {
	case s.kind == probe || s.exempt:
		return false
	case !isListed || listed == dnswire.Root:
		return p.policyFor(s.name) == Strict && !s.keySearch
	case policy != Strict:
		return false
	case s.name != listed:
		return true // even in the search for a key
	}
	// The name is a required zone's own. Its parent must be asked for that, so it is strict only at the
	// zone's own servers, or where the zone above is strict too.
	return !s.keySearch && (s.zone == listed || p.policyFor(s.zone) == Strict || p.policyFor(listed.Parent()) == Strict)
}

// policyFor returns the policy for a name. The closest listed zone decides.
func (p *privacy) policyFor(name dnswire.Name) Policy {
	if _, policy, listed := closest(p.zones, name); listed {
		return policy
	}
	return p.policy
}

// usesKeys reports whether the servers of a cut are given their keys, on the way to a name.
// A required zone needs them wherever it is asked for.
func (p *privacy) usesKeys(name dnswire.Name, at *cut) bool {
	if at.forwards() && p.policyFor(name) == Off {
		return false
	}
	return p.policyFor(at.Zone) != Off || p.policyFor(name) == Strict
}

// requiredZone returns the highest required zone that holds a name and lies below the given zone, or
// the zero Name. Servers above it are asked for its name and no longer one, even with minimisation
// off, since [privacy.protect] would let no longer one reach them in clear text. An exempt zone closer
// to the name lifts the requirement.
func (p *privacy) requiredZone(name, above dnswire.Name) (required dnswire.Name) {
	zone, policy, listed := closest(p.zones, name)
	for listed && policy == Strict && zone.Below(above) {
		required = zone
		zone, policy, listed = closest(p.zones, zone.Parent())
	}
	return required
}

// subjectOf describes a query about name that a lookup would send to the servers of a cut.
func subjectOf(l *lookup, name dnswire.Name, at *cut, kind queryKind) subject {
	return subject{kind: kind, name: name, zone: at.Zone, forwarder: at.forwards(), exempt: isExempt(l), keySearch: l.lineage.in(keySearches)}
}

// isExempt reports whether a lookup is for a name under the policy Off, or for the chain of trust
// that leads to one, which shows no more than that name does.
func isExempt(l *lookup) bool {
	if l.request.settings.privacy.policyFor(l.question.Name) == Off {
		return true
	}
	return l.parent != nil && isTrustType(l.question.Type) && l.parent.question.Name.Within(l.question.Name) && isExempt(l.parent)
}

// A forbiddenError says of a server why a query was not sent to it.
type forbiddenError string

func (e forbiddenError) Error() string { return string(e) }

var forbiddenErrors = map[protection]forbiddenError{
	forbiddenNoKey:    "has no key",
	forbiddenUnproven: "has a key only for its address, which nothing proves to be this zone's",
	forbiddenRefused:  "has refused all its keys",
}

// explain names the setting that kept a query from being sent.
func (p *privacy) explain(s subject, server *candidate, why forbiddenError) *dnswire.Error {
	setting := "privacy.policy is strict"
	if zone, _, listed := closest(p.zones, s.name); !p.isStrict(s) {
		setting = "a key is never given up"
	} else if listed {
		setting = "privacy.require lists " + zone.String()
	}
	return dnswire.Errorf(dns.ExtendedErrorCodeOther, s.zone,
		"not asked in clear text, since %s: its server %s %s", setting, transport.Address(server.to.Addr), why)
}
