package rpz

import (
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// A Policy is the zones that apply to a client, the strongest first. Those marked First lead.
type Policy []Use

// A Use is one zone in a [Policy], and the terms on which it applies there.
type Use struct {
	Zone     *Zone
	Override Override
	Code     uint16 // the Extended DNS Error; zero for the one that suits the action
	Text     string // what a client is told, in place of words that name the zone
	LogOnly  bool   // its rules are reported, and change nothing
	LogHits  bool
	Optional bool // no query waits for its first copy
	First    bool // it comes before the blocklists
}

// An Override replaces the action of every rule in a zone, passthru included (draft §6.1). The zero
// value replaces none.
type Override struct {
	Action Action
	Target dnswire.Name // of the alias, if the action is LocalData
}

func (o Override) String() string {
	if o.Target != "" {
		return "cname " + o.Target.String()
	}
	return o.Action.String()
}

// action returns what a rule does to the name that it has matched.
func (u *Use) action(rs *rules, r rule, name dnswire.Name) Action {
	switch {
	case u.Override == Override{}:
		return rs.action(r)
	case u.Override.Target == name: // the landing page must not be an alias of itself
		return Passthru
	}
	return u.Override.Action
}

// NewPolicy moves the zones that are marked First to the front, and otherwise keeps their order.
func NewPolicy(uses []Use) Policy {
	first := slices.DeleteFunc(slices.Clone(uses), func(u Use) bool { return !u.First })
	return append(first, slices.DeleteFunc(slices.Clone(uses), func(u Use) bool { return u.First })...)
}

// First returns the zones that come before the blocklists.
func (p Policy) First() Policy {
	n := 0
	for n < len(p) && p[n].First {
		n++
	}
	return p[:n]
}

// Ready returns an error while a zone that queries must wait for has no copy.
func (p Policy) Ready() error {
	for _, use := range p {
		switch z := use.Zone; {
		case !z.awaited || use.LogOnly || use.Optional || z.current.Load().rules != nil:
		case use.Text != "":
			return dnswire.Errorf(dns.ExtendedErrorCodeNotReady, "", "waiting for the first transfer of a policy zone")
		default:
			return dnswire.Errorf(dns.ExtendedErrorCodeNotReady, "", "waiting for the first transfer of policy zone %s", z.source.Name)
		}
	}
	return nil
}

// Names reports whether a rule names a client, whose answers are then its own. It allocates nothing.
func (p Policy) Names(client netip.Addr) bool {
	for i := range p {
		if rs := p[i].Zone.current.Load().rules; rs != nil && rs.names(client) {
			return true
		}
	}
	return false
}

// DecidesClient reports whether a rule for a client's address decides all that it asks.
func (p Policy) DecidesClient(client netip.Addr) bool {
	return p.enforces(func(rs *rules) bool { return rs.names(client) })
}

// DecidesName reports whether there is a rule for a name, whoever asks and whatever the answer.
func (p Policy) DecidesName(name dnswire.Name) bool {
	return p.enforces(func(rs *rules) bool { return rs.ruleForName(name) != noRule })
}

func (p Policy) enforces(hasRule func(*rules) bool) bool {
	return slices.ContainsFunc(p, func(use Use) bool {
		rs := use.Zone.current.Load().rules
		return rs != nil && !use.LogOnly && hasRule(rs)
	})
}
