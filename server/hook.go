package server

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sottodns/sotto/internal/config"
	core "github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/resolver"
)

// A Hook is a program's own say in how some queries are answered.
//
// Each of its functions runs once for every query that it asks for, whether or not the answer is cached.
// They run on many goroutines at once, and may block until ctx ends. A panic, or a record that cannot be
// encoded, gives that one query SERVFAIL. No hook sees a stranger's query, a malformed one, one past a
// limit, one in another class than IN, or one for the setting health-name.
//
// Each function returns for how long the reply may be reused, with no further call, for the same question
// from any client in the same view by any protocol. That is zero if it depends on the client, or if every query
// matters to the hook. A reply is reused only if all its hooks allow it, and never beyond its TTL.
//
// Whatever a hook puts in a reply, the client gets no covert record, and gets the AD bit only for validated
// records that are all still there, with no longer a TTL. If a hook's answer ends in a new alias, sotto follows
// that under the view's policy. Note becomes the Extended DNS Error, and a change to Status has no effect.
// Addresses keep a hook's order only if the setting cache.rotate is off.
type Hook struct {
	// These match the client's question, and not what sotto looks up for it, such as an alias's target.
	Zones []string // the names at and below these; empty: all
	Types []uint16 // empty: all

	// Before runs ahead of local data, blocklists, policy zones and the cache. It returns nil to pass the
	// query on. A reply, which may be just an Rcode, ends that: no later hook's Before runs.
	Before func(ctx context.Context, q Query) (reply *resolver.Result, reuse time.Duration)

	// After may edit the reply that the client is about to get, wherever it came from. A failure is a
	// SERVFAIL with a Note. After does not run if a policy zone drops the query, or sends it to TCP.
	After func(ctx context.Context, q Query, reply *resolver.Result) (reuse time.Duration)
}

// A Query is a question, and who has asked it.
type Query struct {
	Name     string // in ASCII and lower case, with its final dot
	Type     uint16
	Client   netip.Addr // behind a listed proxy, the one that it names
	Protocol resolver.Protocol
	View     string // empty for a client in none
}

// checkHooks returns the hooks as the daemon takes them.
func checkHooks(hooks []Hook) ([]core.Hook, error) {
	checked := make([]core.Hook, len(hooks))
	for i, hook := range hooks {
		var err error
		checked[i], err = hook.check()
		if err != nil {
			return nil, fmt.Errorf("hook %d: %w", i, err)
		}
	}
	return checked, nil
}

func (h Hook) check() (core.Hook, error) {
	if h.Before == nil && h.After == nil {
		return core.Hook{}, errors.New("it has neither Before nor After")
	}
	checked := core.Hook{Types: slices.Clone(h.Types)}
	for _, text := range h.Zones {
		zone, err := config.ParseZone(text)
		if err != nil {
			return core.Hook{}, err
		}
		checked.Zones = append(checked.Zones, zone)
	}
	if h.Before != nil {
		checked.Before = func(ctx context.Context, q core.HookQuery) (*resolver.Result, time.Duration) {
			return h.Before(ctx, Query(q))
		}
	}
	if h.After != nil {
		checked.After = func(ctx context.Context, q core.HookQuery, reply *resolver.Result) time.Duration {
			return h.After(ctx, Query(q), reply)
		}
	}
	return checked, nil
}
