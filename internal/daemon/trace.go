package daemon

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/resolve/recording"
	"github.com/sottodns/sotto/internal/resolve/trace"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/resolver"
)

// MaxTraces is how many lookups may be traced at once.
const MaxTraces = 4

// KeyWait is the least time for which a single question waits for the key at a server's reverse name.
// A daemon can use a late key for its next query, but such a question has no next.
const KeyWait = time.Second

// A Lookup is one question's outcome, and how that came about.
type Lookup struct {
	trace.Outcome
	Steps     []resolver.Step
	Sent      resolver.Traffic
	Recording []byte // if one was asked for
}

// A tracer resolves questions from the root, each with a temporary resolver of its own.
type tracer struct {
	opts      Options
	state     func() *state
	queryPath *queryPath
	temporary *temporaryResolvers
	running   chan struct{} // holds a token for each trace under way
}

func (t *tracer) trace(ctx context.Context, req admin.TraceRequest) (admin.Trace, error) {
	l, err := t.lookUp(ctx, req)
	if err != nil {
		return admin.Trace{}, err
	}
	reply := describeReply(req.Question, l.Response)
	reply.Status = cmp.Or(l.Source, reply.Status)
	return admin.Trace{Reply: reply, Path: trace.Arrange(l.Steps), Steps: l.Steps, Recording: string(l.Recording)}, nil
}

func (t *tracer) lookUp(ctx context.Context, req admin.TraceRequest) (l Lookup, err error) {
	select {
	case t.running <- struct{}{}:
		defer func() { <-t.running }()
	default:
		return l, errors.New("too many traces are under way; try again in a moment")
	}
	now := t.state()
	cfg := t.resolverConfig(now)
	var rec *recording.Recording
	if req.Record {
		rec = startRecording(&cfg, req.Question, t.opts)
	}
	temp, err := t.temporary.create(cfg)
	if err != nil {
		return l, err
	}
	defer t.temporary.discard(temp)
	defer context.AfterFunc(ctx, temp.resolver.Close)()

	settings, journal := *t.queryPath.server.Settings(), new(trace.Journal)
	settings.Resolver = temp.resolver
	if now.portal != nil {
		journal.Notef("portal mode is on, so the network's own resolver answers, and nothing is validated")
	}
	outcome := outcomeOf(settings.Resolve(req.Question, req.Client, journal))
	if outcome.Source == trace.Failed && !outcome.Response.Note.Bogus() && now.portal == nil {
		t.noteCached(journal, cfg.ServeStale)
	}
	l = finishLookup(temp.resolver, outcome, journal)
	if rec != nil {
		cfg.RootHints = temp.resolver.RootHints() // the built-in ones may change from release to release
		rec.KeepOutcome(outcome, journal.Moves())
		l.Recording, err = finishRecording(rec, now.config.settings, cfg, l.Steps)
	}
	return l, err
}

// finishLookup closes the resolver, so that the work which the lookup has set off comes to an end too.
func finishLookup(r *resolver.Resolver, outcome trace.Outcome, journal *trace.Journal) Lookup {
	r.Close()
	return Lookup{Outcome: outcome, Steps: journal.Steps(), Sent: r.Stats().Sent}
}

func outcomeOf(response resolver.Response, source server.Source, err error) trace.Outcome {
	return trace.NewOutcome(response, map[server.Source]string{server.FromLocal: trace.Local, server.FromBlocklist: trace.Blocked}[source], err)
}

// noteCached tells of the answer that clients still get for a link that has failed. The trace's own cache is empty.
func (t *tracer) noteCached(journal *trace.Journal, serveStale time.Duration) {
	for _, link := range trace.Arrange(journal.Steps()).Links {
		if link.Status != trace.Failed {
			continue
		}
		rrtype, _ := zone.ParseType(link.Type) // which the resolver has spelt
		for _, rrtype := range [...]uint16{rrtype, dns.TypeCNAME} {
			hit := t.queryPath.cache.Get(dnswire.Question{Name: link.Name, Type: rrtype}, t.opts.Now())
			if text := describeStandIn(hit, serveStale); text != "" {
				journal.Notef("%s", text)
				return
			}
		}
	}
}

func describeStandIn(hit cache.Hit, serveStale time.Duration) string {
	if hit.Answer == nil || hit.Status < dnswire.Insecure || hit.Type == dns.TypeCNAME && hit.Kind == dnswire.NoData {
		return ""
	}
	left := time.Duration(hit.Left) * time.Second
	switch {
	case hit.Fresh():
		return fmt.Sprintf("clients still get the cached answer for %s, which expires in %s", hit.Name, left)
	case -left < serveStale:
		return fmt.Sprintf("clients get a stale answer for %s in place of this failure: it expired %s ago (cache.serve-stale)", hit.Name, -left)
	}
	return ""
}

func (t *tracer) resolverConfig(s *state) resolver.Config {
	cfg := s.config.effectiveResolverConfig()
	if s.portal != nil {
		cfg, _ = portalResolverConfig(s.config, s.portal.to) // settings that forbid portal mode have ended it
	}
	return forOneUse(cfg, t.opts.Log)
}
