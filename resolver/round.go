package resolver

import (
	"cmp"
	"errors"
	"os"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/resolve/infra"
	"github.com/sottodns/sotto/internal/sys/background"
)

// A round puts one question to the servers of one cut, until one of them gives a usable reply.
// It does what [choose] and [chooseStandby] say, through [round.send]. setback.go deals with all else that comes back.
type round struct {
	lookup   *lookup
	cut      *cut
	servers  *serverList
	patience time.Duration
	question dnswire.Question
	subject  subject      // the question, as the privacy policy sees it
	domain   dnswire.Name // what failures and shares are counted against
	partial  bool         // the name is minimised, and the whole one can be asked instead

	inbox          inbox
	progress       progress
	askedLocalRoot bool
	withoutSubnet  bool
	secondBest     []*reply       // those without authority: the last resort
	trouble        *dnswire.Error // the most telling thing that went wrong
}

func (v *visit) newRound(q dnswire.Question, kind queryKind) round {
	req, fresh := v.lookup.request, standing{}
	if req.resolver.infra.HasHabit(v.cut.Zone, infra.NeedsNoEDNS, time.Now()) && isUnsigned(req, v.cut.Zone) {
		fresh.edns = infra.NoEDNS
	}
	for _, c := range v.servers.candidates {
		c.standing = fresh
	}
	domain := v.cut.Zone
	if v.cut.forwards() {
		domain = forwardedDomain(q.Name, domain)
	}
	return round{
		lookup: v.lookup, cut: v.cut, servers: v.servers, patience: v.patience, question: q,
		subject: subjectOf(v.lookup, q.Name, v.cut, kind), domain: domain,
	}
}

// ask returns a reply that is an answer, a denial or a referral. For a probe, any reply will do.
// Called again, it goes on to the servers that are left.
func (r *round) ask() (*reply, error) {
	if !r.askedLocalRoot {
		r.askedLocalRoot = true
		if got := askLocalRoot(r.lookup, r.cut, r.question); got != nil {
			return got, nil
		}
	}
	for {
		news, ok, err := r.advance()
		if err != nil {
			return nil, err
		}
		if !ok {
			return r.lastResort()
		}
		r.account(news)
		news.server.awaited = news.server.awaited && news.late
		switch zoneFull := isZoneFull(news.err); {
		case zoneFull && r.inbox.awaiting(): // it was a standby's query
		case zoneFull && len(r.secondBest) > 0:
			return r.takeSecondBest(), nil
		case zoneFull:
			return nil, dnswire.Errorf(dns.ExtendedErrorCodeNoReachableAuthority, r.domain, "%v", news.err)
		case errors.Is(news.err, background.ErrPanic):
			r.lookup.request.shed.Store(true)
			return nil, r.lookup.request.giveUp(dns.ExtendedErrorCodeOther, "", "%v", news.err)
		case news.err != nil:
			r.missed(news)
		case r.subject.kind == probe || r.accept(news):
			traceOvertaken(r)
			return news.reply, nil
		}
	}
}

// advance asks the next server if none is awaited, and returns the next news. It reports false if
// none can come.
func (r *round) advance() (news arrival, ok bool, err error) {
	for {
		news, ok = r.inbox.take()
		if ok {
			r.countSilence(news, true, 0)
			return news, true, nil
		}
		if r.inbox.awaiting() {
			news, ok = r.await(0)
			return news, ok, nil
		}
		if err := r.lookup.request.maySend(r.cut.Zone); err != nil {
			return arrival{}, false, err
		}
		next := r.next()
		switch {
		case next.action == awaitLate:
			news, ok = r.await(next.leastWait)
			if ok {
				return news, true, nil
			}
		case next.action != askServer:
			return arrival{}, false, nil
		default:
			r.try(r.passOverSlowProbe(next))
		}
	}
}

// try sends a query, or else notes why it cannot.
func (r *round) try(s step) {
	req := r.lookup.request
	if s.overTCP {
		r.progress.triedTCP, s.server.askedOverTCP = true, true
	}
	if !s.overTCP && !r.prepare(s.server) || req.overBudget() { // a search for a key that was cut short has shown nothing
		return
	}
	if err := r.send(s); err != nil && !req.overBudget() {
		r.notSent(s.server, err)
	}
}

func (r *round) await(patience time.Duration) (arrival, bool) {
	start := time.Now()
	r.askStandbys()
	news, ok := r.inbox.await(patience)
	r.countSilence(news, ok, time.Since(start))
	return news, ok
}

// countSilence counts a wait that brought a timeout, or no news. That for servers with a key must not use up the
// time in which one without could answer.
func (r *round) countSilence(news arrival, ok bool, waited time.Duration) {
	waited += r.inbox.uncounted
	r.inbox.uncounted = 0
	if ok && !errors.Is(news.err, os.ErrDeadlineExceeded) {
		return
	}
	spared := ok && news.server.keyed() && r.servers.hasUntriedWithoutKey() && !r.lookup.request.settings.privacy.isStrict(r.subject)
	if !spared {
		r.progress.waited += waited
	}
}

// next takes the steps that find addresses, and returns the first that does anything else.
func (r *round) next() step {
	for {
		r.servers.rank(r.domain, r.question)
		s := choose(r.situation())
		switch s.action {
		case readAddresses:
			r.servers.addCachedAddresses()
		case lookUpAddress:
			start, known := time.Now(), len(r.servers.candidates)
			r.trouble = cmp.Or(r.trouble, lookUpHost(r.servers, s.host, s.spare))
			if s.host.secondOpinion && len(r.secondBest) > 0 && len(r.servers.candidates) == known { // the glue seems to be right
				r.servers.dropSecondOpinions()
			}
			if s.host.secondOpinion && r.progress.silences > 0 { // it may be the same silence over again
				r.progress.waited += time.Since(start)
			}
		case borrowGlue:
			r.progress.borrowed = !r.servers.borrowGlue()
		default:
			return s
		}
	}
}

func (r *round) situation() situation {
	req := r.lookup.request
	return situation{
		typicalRTT: req.resolver.infra.TypicalRTT(), strict: req.settings.privacy.isStrict(r.subject),
		clientWaits: r.lookup.lineage.in(clients) && !r.lookup.lineage.in(forAddress|forSpareAddress|keySearches),
		zone:        r.cut.Zone, candidates: r.servers.candidates, hosts: r.servers.hosts, unreadAddresses: len(r.servers.glueOnly) > 0,
		progress: r.progress, patience: r.patience, probe: r.subject.kind == probe, forKeys: r.question.Type == dns.TypeDNSKEY, partial: r.partial,
		listening: len(r.inbox.pending) > 0, hasSecondBest: len(r.secondBest) > 0,
		secondBestDenies: len(r.secondBest) > 0 && r.secondBest[0].kind == denial, hasFallback: r.cut.route == nil && fallingBack(r.lookup),
	}
}

// prepare finds out what [privacy.protect] needs to know of a server: whether it has a key at its
// reverse name, and whether its address is the zone's. It reports whether the server can still be asked.
func (r *round) prepare(c *candidate) bool {
	policy := &r.lookup.request.settings.privacy
	if !c.keyed() && c.reverse != reverseKnown {
		r.servers.awaitReverseKey(c, r.keyPatience(c))
	}
	if policy.protect(r.subject, c) == forbiddenUnproven {
		c.genuine = provesAddress(r.lookup, r.cut, c)
	}
	return c.available() // the only key that was found may be one that it has refused
}

// keyPatience is how long a query waits for the key at a server's reverse name. Almost no server has
// one, so that depends on what is at stake.
func (r *round) keyPatience(c *candidate) time.Duration {
	s := r.lookup.request.settings
	switch {
	case s.privacy.isStrict(r.subject):
		return s.cfg.Limits.Time
	case r.cut.forwards() && mayBypass(r.lookup, r.cut.route):
		return min(max(s.cfg.Privacy.KeyWait, keyWait), r.patience/2)
	case r.cut.forwards(), c.reverse == reverseExpired, r.progress.keyedFailures > 0:
		return max(s.cfg.Privacy.KeyWait, keyWait)
	}
	return s.cfg.Privacy.KeyWait
}
