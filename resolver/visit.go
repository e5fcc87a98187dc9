package resolver

import (
	"cmp"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/resolve/infra"
	"github.com/sottodns/sotto/internal/wire/nsecspan"
)

// maxBogus is how many replies may be Bogus before their zone is blamed. Few zones have more servers.
const maxBogus = 13

// A visit is one lookup's dealings with the servers of one cut. It puts each question to them in a [round].
type visit struct {
	lookup   *lookup
	cut      *cut
	servers  *serverList
	patience time.Duration // how long the servers may be silent about one question
}

// An outcome is how a visit ended: with an answer, or with the cut to visit next.
type outcome struct {
	answer      *dnswire.Answer
	reply       *reply // that the answer came in
	next        *cut
	intercepted bool // the answer is Bogus, and came from a resolver in an authority's place
	atGlue      bool // there is neither, since the lookup has come to the glue that it sought
}

func newVisit(l *lookup, servers *serverList) visit {
	patience := patienceFor(l.lineage, servers.cut)
	if mayBypass(l, servers.cut.route) {
		patience = min(patience, bypassPatience, l.request.settings.cfg.Limits.Time/3)
	}
	return visit{lookup: l, cut: servers.cut, servers: servers, patience: patience}
}

// visitCut asks the servers of one cut, and returns their answer or the cut that they refer to.
func visitCut(l *lookup, at *cut, m *minimiser) (outcome, error) {
	keys, err := cutKeys(l, at)
	if err != nil {
		return outcome{}, err
	}
	v := newVisit(l, listServers(l, at, keys))
	defer v.servers.release()
	o, failed, err := v.askAncestors(m)
	if err != nil || o != (outcome{}) {
		return o, err
	}
	return v.askQuestion(failed)
}

// askAncestors asks about ever longer ancestors of the name, looking for a cut (RFC 9156). It returns
// the zero outcome once the question itself is to be asked here, with any round that has failed.
//
// Many servers answer wrongly for names that hold no records. So whatever goes amiss with an
// ancestor only ends the minimisation.
func (v *visit) askAncestors(m *minimiser) (o outcome, failed *round, err error) {
	if v.cut.forwards() {
		return outcome{}, nil, nil
	}
	req, name := v.lookup.request, v.lookup.question.Name
	required := cmp.Or(req.settings.privacy.requiredZone(name, v.cut.Zone), m.doubted)
	minimising := m.on && name.Labels() > v.cut.Zone.Labels()+1 &&
		(m.thorough || !req.resolver.infra.HasHabit(v.cut.Zone, infra.NeedsWholeNames, time.Now()))
	for shown := v.cut.Zone; ; {
		shown = m.next(name, shown, required, minimising)
		if shown == name {
			return outcome{}, failed, nil
		}
		q, final := dnswire.Question{Name: shown, Type: dns.TypeA}, shown == required
		if seen := req.cache.get(q); seen.Fresh() && seen.Zone == v.cut.Zone && !final {
			minimising = seen.Kind != dnswire.NXDomain
			continue
		}
		round := v.newRound(q, ordinaryQuery)
		if !final && !isTopLevel(v.cut.Zone) { // those see too many names to be shown whole ones lightly
			round.partial, round.patience = true, min(v.patience, partialPatience)
		}
		r, err := round.ask()
		if err != nil && (final || req.shed.Load() || req.maySend(v.cut.Zone) != nil) {
			return outcome{}, nil, err
		}
		if err != nil {
			v.patience = max(v.patience-round.progress.waited, lastPatience)
			failed, minimising = new(round), false
			continue
		}
		if r.kind == referral {
			return v.descend(r), nil, nil
		}
		a := v.answer(r, q)
		if !a.Negative() && a.Records[0].Type == dns.TypeDNAME { // it holds for the whole name too (RFC 9156 §3)
			alias := v.answer(r, v.lookup.question)
			validate(v.lookup, alias)
			// A forged one would lead a name out of the zone that must be sealed.
			if alias.Status == dnswire.Secure || alias.Status != dnswire.Bogus && required == "" {
				return outcome{answer: alias, reply: r}, nil, nil
			}
			minimising = false
			continue
		}
		if v.deniesSubtree(a, final) {
			denial := *a
			denial.Question = v.lookup.question
			if a.Scope != nil {
				denial.Scope = v.lookup.ownScope()
			}
			return outcome{answer: &denial, reply: r}, nil, nil
		}
		isUsable := a.Status == dnswire.Unchecked || a.Status == dnswire.Insecure && a.Kind == dnswire.NoData
		if a.Kind != dnswire.Alias && isUsable && !req.hasBypassed(shown) {
			req.cache.remember(a, req.cache.lifetime(a))
		}
		minimising = a.Kind != dnswire.NXDomain && a.Name == shown && a.Status != dnswire.Bogus
	}
}

func isTopLevel(zone dnswire.Name) bool { return zone.Labels() < 2 }

// blamesMinimisation reports whether a whole name that was answered at once shows that the servers
// failed at a partial one for being partial, and not for being far away.
func blamesMinimisation(partial, whole *round) bool {
	if partial == nil || !partial.partial || whole.progress.failures > 0 || partial.progress.faults+partial.progress.silences == 0 {
		return false
	}
	news, late := partial.inbox.take()
	return !late || news.err != nil
}

// deniesSubtree reports whether the answer for an ancestor is an NXDOMAIN that settles the question
// (RFC 8020). It does if a real chain proves it, or if it is final because this server may not be shown
// a longer name. Any other proof is validated too, for later questions.
func (v *visit) deniesSubtree(a *dnswire.Answer, final bool) bool {
	req := v.lookup.request
	provable := a.Negative() && slices.ContainsFunc(a.Authority, isProof) && !nsecspan.AnyMinimal(a.Authority) &&
		a.Name.Within(req.settings.floor(v.lookup.question.Home()))
	if !provable && (!final || a.Kind != dnswire.NXDomain) {
		return false
	}
	validate(v.lookup, a)
	if a.Status == dnswire.Secure {
		req.cache.remember(a, req.cache.lifetime(a))
	}
	// The proof may have shown an empty non-terminal, whatever the rcode said.
	return a.Kind == dnswire.NXDomain && (final || a.Status == dnswire.Secure)
}

// askQuestion asks the lookup's own question. Bogus data from one server is tried again.
// failed is the round that ended minimisation, if one did.
func (v *visit) askQuestion(failed *round) (outcome, error) {
	q := v.lookup.question
	round := v.newRound(q, ordinaryQuery)
	var bogus outcome
	for range maxBogus {
		r, err := round.ask()
		if err != nil && bogus.answer != nil {
			break // the Bogus data tells more than the lack of other servers
		}
		if err != nil {
			return outcome{}, err
		}
		if blamesMinimisation(failed, &round) {
			v.lookup.request.resolver.infra.LearnHabit(v.cut.Zone, infra.NeedsWholeNames, time.Now())
		}
		// A parent that predates a type answers for its side of the cut with a referral.
		if r.kind == referral && q.Home().Within(r.cut) {
			return v.descend(r), nil
		}
		a := v.answer(r, q)
		beyondRepair := validate(v.lookup, a)
		intercepted := a.Status == dnswire.Bogus && r.authority == hearsay && v.cut.route == nil
		if intercepted {
			v.lookup.request.resolver.rootPath.lookAgain()
		}
		if a.Status != dnswire.Bogus || beyondRepair {
			return outcome{answer: a, reply: r, intercepted: intercepted}, nil
		}
		bogus = outcome{answer: cmp.Or(bogus.answer, a), intercepted: intercepted}
		v.lookup.request.metBogus.Store(true)
		round.reject(r)
		v.servers.dropSecondOpinions() // the addresses were right
	}
	return v.askHiddenChild(bogus), nil
}

// askHiddenChild is the last way round Bogus data from a child zone. Servers that hold both it and its
// parent give no referral, and it may have others. Its signed NS set names them, for this lookup alone.
func (v *visit) askHiddenChild(bogus outcome) outcome {
	l, child := v.lookup, bogus.answer.Reason.Zone
	if v.cut.route != nil || !child.Below(v.cut.Zone) || !l.question.Home().Within(child) || !l.purpose.in(clients) {
		return bogus
	}
	if slices.ContainsFunc(v.servers.candidates, (*candidate).keyed) { // the child's servers may have no key
		return bogus
	}
	ns, err := l.sub(dnswire.Question{Name: child, Type: dns.TypeNS}, forTrust).resolve(nil)
	if err != nil || ns.Status != dnswire.Secure || ns.Negative() || ns.Records[0].Type != dns.TypeNS {
		return bogus
	}
	d, _ := delegation(ns.Records[0], nil)
	d.Keyed = true // only the parent can tell
	d.Servers = slices.DeleteFunc(d.Servers, func(s cache.NameServer) bool {
		return slices.ContainsFunc(v.cut.Servers, func(asked cache.NameServer) bool { return asked.Name == s.Name })
	})
	if len(d.Servers) == 0 {
		return bogus
	}
	o, err := visitCut(l, &cut{Delegation: d}, &minimiser{on: !l.request.settings.cfg.NoMinimisation})
	if err != nil {
		return bogus
	}
	return o
}

// descend takes in a referral, and returns the cut that it leads to.
func (v *visit) descend(r *reply) outcome {
	next, ttl := takeReferral(v.lookup.request, v.cut, r, v.servers.trustsSeal(r))
	if _, signed := dnswire.Find(r.Authority, next.Zone, dns.TypeDS); signed && ttl > 0 {
		fetchKeysAhead(v.lookup, next.Zone)
	}
	return outcome{next: next}
}
