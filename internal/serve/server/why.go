package server

import (
	"errors"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/resolver"
)

// An Explanation is what the policy makes of a client's question, and why.
type Explanation struct {
	View string `json:"view"` // empty for a client in none
	// OtherViews are those that the client gets instead, if it asks at their listeners.
	OtherViews []string       `json:"other_views"`
	Result     string         `json:"result"` // "blocked", "local" or "resolved"
	Reason     string         `json:"reason,omitempty"`
	Matches    []policy.Match `json:"matches"`
	Zones      []string       `json:"policy_zones"` // the rules of policy zones that match
	// Cached says whether the name's aliases and addresses are known. If not, they may yet be blocked.
	Cached bool `json:"cached"`
}

// Why sends no query: it follows aliases only as far as the cache has them, as it does once a client has asked.
func (s *Settings) Why(q dnswire.Question, client netip.Addr) Explanation {
	l := viewLookup{settings: s, view: s.viewFor(client), client: client}
	o := l.withAllLayers(resolver.Query{Question: q})
	e := Explanation{View: l.view.Name, OtherViews: l.viewsAtListeners(), Result: "resolved", Cached: !errors.Is(o.err, resolver.ErrNotCached), Matches: l.view.Policy.Explain(q)}
	if o.source == FromBlocklist || o.source == FromLocal {
		e.Result = o.source.String()
	}
	if o.Note != nil {
		e.Reason = o.Note.Error()
	} else if o.err != nil && e.Cached {
		e.Reason = o.err.Error()
	}
	aliases := l.aliases(resolver.Query{Question: q}, "", false).Answer
	if local, ok := l.view.Policy.Local(q); ok {
		aliases = local.Answer
	}
	for _, set := range aliases {
		if set.Type == dns.TypeCNAME {
			e.Matches = append(e.Matches, l.view.Policy.Explain(dnswire.Question{Name: set.Target(), Type: dns.TypeCNAME})...)
		}
	}
	if len(l.hits) == 0 { // a list may have come first
		l.hits = l.hitsByName(q)
	}
	for _, hit := range l.hits {
		e.Zones = append(e.Zones, hit.String())
	}
	return e
}
