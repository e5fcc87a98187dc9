package server

import (
	"context"
	"errors"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
)

// hookTime is how long the hooks of one query are given, resolution included. A client has given up by then.
const hookTime = 10 * time.Second

var errHook = dnswire.Errorf(dns.ExtendedErrorCodeOther, "", "a hook has failed; the log has the details")

// A Hook is another program's code on the path of some queries. The public package server says what it may do.
//
// Which queries it asks for depends on nothing but the question. So a packed reply needs no look at the
// hooks: it exists only if none asked, or all that ran let it be reused.
type Hook struct {
	Zones  []dnswire.Name // empty: all
	Types  []uint16       // likewise
	Before func(context.Context, HookQuery) (reply *resolver.Result, reuse time.Duration)
	After  func(context.Context, HookQuery, *resolver.Result) (reuse time.Duration)
}

// A HookQuery is what a hook is told of a query.
type HookQuery struct {
	Name     string
	Type     uint16
	Client   netip.Addr
	Protocol resolver.Protocol
	View     string
}

func (h Hook) asksFor(q dnswire.Question) bool {
	return (len(h.Zones) == 0 || slices.ContainsFunc(h.Zones, q.Name.Within)) && (len(h.Types) == 0 || slices.Contains(h.Types, q.Type))
}

func (s *Settings) hasHookFor(q dnswire.Question) bool {
	return slices.ContainsFunc(s.Hooks, func(h Hook) bool { return h.asksFor(q) })
}

// A hookedQuery is what the hooks of one call share. It does not refer to the call, which would then escape to the heap.
type hookedQuery struct {
	question dnswire.Question
	told     HookQuery
	reuse    time.Duration // the least that a hook has allowed so far
}

// resolveWithHooks is [call.resolve] between the hooks. They may block, so it needs a worker.
func (c *call) resolveWithHooks(q dnswire.Question) outcome {
	ctx, cancel := context.WithTimeout(c.ctx, hookTime)
	defer cancel()
	h := &hookedQuery{
		question: q, reuse: math.MaxUint32 * time.Second,
		told: HookQuery{q.Name.String(), q.Type, c.req.Client.Addr(), resolver.Protocol(c.req.Protocol), c.view.Name},
	}
	o, answered := c.beforeHooks(ctx, h)
	if !answered {
		o = c.resolveFromCacheFirst(q)
	}
	o = c.afterHooks(ctx, h, o)
	o.Reusable = min(o.Reusable, uint32(max(h.reuse, 0)/time.Second))
	return o
}

// beforeHooks runs the hooks in turn, until one answers or fails.
func (c *call) beforeHooks(ctx context.Context, h *hookedQuery) (o outcome, answered bool) {
	for i, hook := range c.settings.Hooks {
		if hook.Before == nil || !hook.asksFor(h.question) {
			continue
		}
		o = c.guardHook(i, func() (outcome, error) {
			result, reuse := hook.Before(ctx, h.told)
			h.reuse, answered = min(h.reuse, reuse), result != nil
			if !answered {
				return outcome{}, nil
			}
			return answeredBy(result, h.question, c.settings.Covert)
		})
		if answered || o.err != nil {
			return c.followHookAlias(o), true
		}
	}
	return outcome{}, false
}

// afterHooks shows each hook the reply as the ones before have left it, as long as there is to be a reply.
func (c *call) afterHooks(ctx context.Context, h *hookedQuery, o outcome) outcome {
	for i, hook := range c.settings.Hooks {
		if hook.After == nil || !hook.asksFor(h.question) || errors.Is(o.err, errDrop) || errors.Is(o.err, errTCPOnly) {
			continue
		}
		o = c.followHookAlias(c.guardHook(i, func() (outcome, error) {
			result := o.result()
			h.reuse = min(h.reuse, hook.After(ctx, h.told, result))
			return o.editedTo(result, h.question, c.settings.Covert)
		}))
	}
	return o
}

// guardHook turns a hook's panic, or a reply of its that cannot be sent, into the failure of this one query.
func (c *call) guardHook(index int, run func() (outcome, error)) (o outcome) {
	log, failed := c.server.log, outcome{source: FromLocal, err: errHook}
	defer func() {
		if value := recover(); value != nil {
			log.DPanic("panic in a hook", zap.Int("hook", index), zap.Any("panic", value), zap.Stack("stack"))
			o = failed
		}
	}()
	o, err := run()
	if err != nil {
		log.Error("a hook's reply cannot be sent", zap.Int("hook", index), zap.Stringer("question", c.shownQuestion()), zap.Error(err))
		return failed
	}
	return o
}

// followHookAlias follows an alias that a hook has made. No hook sees its target as a query.
func (c *call) followHookAlias(o outcome) outcome {
	if o.next == "" {
		return o
	}
	rest := c.resolveFromCacheFirst(dnswire.Question{Name: o.next, Type: c.query.Type})
	whole := o.followedBy(rest)
	whole.Reusable = min(o.Reusable, rest.Reusable)
	return whole
}

// resolveFromCacheFirst does what the reading goroutine and a worker do in turn for a query that has no hook.
func (c *call) resolveFromCacheFirst(q dnswire.Question) outcome {
	if o := c.resolve(q, false); !errors.Is(o.err, resolver.ErrNotCached) {
		return o
	}
	return c.resolve(q, true)
}
