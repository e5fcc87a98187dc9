package server

import (
	"cmp"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/policy/rpz"
	"github.com/sottodns/sotto/resolver"
)

// Limits on the work for one answer. A hint beyond them is removed, which costs its client a query.
const (
	maxHints         = 64
	maxTargetLookups = 4
)

var noteUnchecked = dnswire.Errorf(dns.ExtendedErrorCodeOther, "", "removed an address hint that could not be checked against the policy")

// screenHints removes each address hint that the client would not be given if it asked for the
// address of the hint's target.
func (l *viewLookup) screenHints(q resolver.Query, o outcome) outcome {
	if !slices.ContainsFunc(o.Answer, policy.MayHaveHints) || len(l.view.RPZ) == 0 && !l.view.Policy.OverridesNames() {
		return o
	}
	screen := hintScreen{
		lookup: *l, query: q, answer: o, lists: l.view.Policy.Exemption(q.Question) == policy.NotExempt,
		targets: map[dnswire.Name]*hintTarget{}, lookupsLeft: maxTargetLookups,
	}
	if i := slices.IndexFunc(l.hits, func(hit rpz.Hit) bool { return !hit.LogOnly }); i >= 0 {
		screen.passedAt = l.hits[i].Name() // any other action would have replaced the answer
	}
	v, changed := policy.RemoveHints(q.Question, o.Answer, screen.unwanted)
	if screen.err != nil {
		return outcome{source: Rejected, err: screen.err}
	}
	l.hits = screen.lookup.hits
	if changed {
		v.Note, v.Blocked = screen.reason, screen.blocked || o.source == FromBlocklist
		return l.verdictOn(q.Question, v)
	}
	for _, target := range screen.targets {
		if target.facts.resolved {
			o.Reusable = min(o.Reusable, target.facts.result.Reusable)
		}
	}
	return o
}

// A hintScreen judges the hints of one answer.
type hintScreen struct {
	lookup   viewLookup // a copy, which keeps the original off the heap
	query    resolver.Query
	answer   outcome
	lists    bool         // blocklists apply to what the name asked for leads to
	passedAt dnswire.Name // the link at which a policy zone let the query pass, if one did

	targets             map[dnswire.Name]*hintTarget
	judged, lookupsLeft int

	reason  *dnswire.Error // for the first hint that was removed
	blocked bool           // a list or a rule removed one
	err     error
}

func (s *hintScreen) unwanted(hint policy.Hint) bool {
	if s.err != nil {
		return true
	}
	v, err := s.judge(hint)
	if v.Note == nil {
		s.err = err
		return false
	}
	s.reason, s.blocked = cmp.Or(s.reason, v.Note), s.blocked || v.Blocked
	return true
}

// judge takes a hint through the layers that a query for its target would meet. The verdict has a
// note if the hint must go.
func (s *hintScreen) judge(hint policy.Hint) (policy.Verdict, error) {
	s.judged++
	if s.judged > maxHints || hint.Target == "" {
		return policy.Verdict{Note: noteUnchecked}, nil
	}
	view, question := s.lookup.view, dnswire.Question{Name: hint.Target, Type: dns.TypeA}
	switch v, ok := view.Policy.Before(question); {
	case ok && !v.Blocked:
		return localHint(hint), nil
	case ok && (s.lists || view.Policy.Overrides(hint.Target, s.query.Question)):
		return blockedHint(hint, v.Note), nil
	}
	// A passthru covers all that its link leads to. The link's own addresses may meet an earlier zone.
	zones := len(view.RPZ) > 0 && (s.passedAt == "" || s.passedAt == hint.Target)
	if !zones && !s.lists && !view.Policy.HasLocalData() {
		return policy.Verdict{}, nil
	}
	target := s.target(question)
	if target == nil {
		return policy.Verdict{Note: noteUnchecked}, nil
	}
	target.hint = hint
	if zones {
		hits, err := view.RPZ.Judge(target.facts.query.Question, s.lookup.client, target)
		if err != nil {
			return policy.Verdict{}, err
		}
		if hit, ok := s.lookup.noteHits(hits); ok {
			return blockedHint(hint, hit.Note()), nil
		}
	}
	aliases, err := target.aliases()
	if target.facts.result.next != "" {
		aliases = target.facts.result.Answer
	}
	if v, ok := view.Policy.BlockedTarget(question, aliases); ok && s.lists {
		return blockedHint(hint, v.Note), nil
	}
	if target.facts.result.next != "" {
		return localHint(hint), nil
	}
	return policy.Verdict{}, err
}

func localHint(hint policy.Hint) policy.Verdict {
	return policy.Verdict{Note: dnswire.Errorf(dns.ExtendedErrorCodeForgedAnswer, "", "removed an address hint for %s, which is a local name or an alias of one", hint.Target)}
}

func blockedHint(hint policy.Hint, why *dnswire.Error) policy.Verdict {
	code := why.Code
	if code == dns.ExtendedErrorCodeForgedAnswer { // nothing takes the hint's place
		code = dns.ExtendedErrorCodeBlocked
	}
	return policy.Verdict{Blocked: true, Note: dnswire.Errorf(code, "", "removed an address hint for %s: %s", hint.Target, why.Reason)}
}

// target returns the facts about a target, or nil if no more may be looked up. A look-up that fails
// is the last, since it may have kept the client waiting.
func (s *hintScreen) target(q dnswire.Question) *hintTarget {
	if known := s.targets[q.Name]; known != nil {
		return known
	}
	t := &hintTarget{facts: rpzFacts{lookup: s.lookup, query: resolver.Query{Question: q, CD: s.query.CD}}, servers: map[serversKey][]cache.NameServer{}}
	if s.lists {
		t.facts.origin = q.Name
	}
	if slices.ContainsFunc(s.answer.Answer, func(set dnswire.RRset) bool { return set.Name == q.Name && policy.MayHaveHints(set) }) {
		// The owner of the record is no alias, and its servers are those that have just answered.
		t.facts.query.Type, t.facts.resolved, t.facts.result.Reusable = s.query.Type, true, s.answer.Reusable
	} else {
		for _, earlier := range s.targets {
			if earlier.facts.result.err != nil {
				return nil
			}
		}
		if s.lookupsLeft == 0 {
			return nil
		}
		s.lookupsLeft--
	}
	s.targets[q.Name] = t
	return t
}

// A hintTarget is the [rpz.Facts] of a query for a target, with one hint in place of its addresses.
type hintTarget struct {
	facts   rpzFacts
	hint    policy.Hint
	servers map[serversKey][]cache.NameServer // kept from one hint to the next
}

type serversKey struct {
	link          dnswire.Question
	withAddresses bool
}

func (t *hintTarget) aliases() ([]dnswire.RRset, error) {
	answer, err := t.facts.Answer()
	return slices.DeleteFunc(slices.Clone(answer), func(set dnswire.RRset) bool {
		return set.Type != dns.TypeCNAME && set.Type != dns.TypeDNAME
	}), err
}

func (t *hintTarget) Answer() ([]dnswire.RRset, error) {
	aliases, err := t.aliases()
	address := dnswire.RRset{Name: t.hint.Target, Type: dns.TypeAAAA, Data: [][]byte{t.hint.Addr.AsSlice()}}
	if t.hint.Addr.Is4() {
		address.Type = dns.TypeA
	}
	for _, set := range aliases {
		if set.Type == dns.TypeCNAME {
			address.Name = set.Target()
		}
	}
	return append(aliases, address), err
}

func (t *hintTarget) Servers(link dnswire.Question, withAddresses bool) ([]cache.NameServer, error) {
	key := serversKey{link, withAddresses}
	if servers, ok := t.servers[key]; ok {
		return servers, nil
	}
	servers, err := t.facts.Servers(link, withAddresses)
	if err == nil {
		t.servers[key] = servers
	}
	return servers, err
}
