// Package rpz holds response policy zones (draft-vixie-dnsop-dns-rpz-00, cited as "draft"), keeps them
// current, and finds the rule that applies to a query. It resolves nothing and builds no message.
//
// [Open] loads each zone once, however many views use it. A [Policy] is one view's zones in order:
// start at [Policy.Judge].
package rpz

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/background"
	"github.com/sottodns/sotto/internal/zone/xfr"
)

// Config says where the zones come from.
type Config struct {
	Sources  []Source     // each with a name of its own
	StateDir string       // where transferred and downloaded zones are saved; empty: nowhere
	Client   *http.Client // needed for URLs
	Covert   dnswire.Covert
	Now      func() time.Time
	Log      *zap.Logger
	OnChange func() // called from Run, perhaps concurrently, once changed rules are in force
}

// A Source is a zone, with a file, a URL or primaries.
type Source struct {
	Name      dnswire.Name
	File      string
	URL       string // it may hold a secret
	Primaries []xfr.Peer
}

// Zones is all the policy zones of a resolver. It is safe for concurrent use.
type Zones struct {
	config Config
	zones  []*Zone
}

// Open reads the files and the saved copies, and never waits for the network. On a reload, previous
// is what is being replaced, whose transferred zones stay in force; otherwise it is nil.
func Open(config Config, previous *Zones) (*Zones, error) {
	config.Log = cmp.Or(config.Log, zap.NewNop())
	zs := &Zones{config: config}
	for _, source := range config.Sources {
		z := newZone(source, &zs.config)
		// A zone that a reload adds was not in force before, so no query need wait for it.
		z.awaited = previous == nil
		if err := z.open(previous.Find(source.Name)); err != nil {
			return nil, fmt.Errorf("policy zone %s: %w", source.Name, err)
		}
		zs.zones = append(zs.zones, z)
	}
	return zs, nil
}

// Find returns the zone of that name, or nil. zs may be nil.
func (zs *Zones) Find(name dnswire.Name) *Zone {
	if zs != nil {
		for _, z := range zs.zones {
			if z.source.Name == name {
				return z
			}
		}
	}
	return nil
}

// Empty reports whether no zone is configured.
func (zs *Zones) Empty() bool { return len(zs.zones) == 0 }

// Run keeps the zones that are not files current until ctx ends. With none it returns at once.
func (zs *Zones) Run(ctx context.Context) {
	var wg sync.WaitGroup
	for _, z := range zs.zones {
		if z.source.File == "" {
			wg.Go(func() { background.Keep(ctx, z.log, z.follow) })
		}
	}
	wg.Wait()
}

// Notify has the zone refreshed soon, if the sender of a NOTIFY is one of its primaries by its
// address or its key, and reports whether it is.
func (z *Zone) Notify(sender netip.Addr, key dnswire.Name) bool {
	if !slices.ContainsFunc(z.source.Primaries, func(p xfr.Peer) bool { return p.Sent(sender, key) }) {
		return false
	}
	z.notified.Fire()
	return true
}

// Status describes one zone.
type Status struct {
	Name           dnswire.Name
	Serial         uint32
	Rules, Skipped int
	BadLines       []error // the first few of those that Skipped counts
	Hits           uint64
	Updated        time.Time // when it was read, or last confirmed by its source; zero if there is no copy
	Err            error     // why the latest refresh failed, if it did
}

// Status describes each zone, in the order of the configuration.
func (zs *Zones) Status() (all []Status) {
	for _, z := range zs.zones {
		e := z.current.Load()
		s := Status{Name: z.source.Name, Hits: z.hits.Load(), Updated: e.updated, Err: e.err}
		if e.rules != nil {
			s.Serial, s.Rules, s.Skipped = e.rules.timers().Serial, e.rules.count, e.rules.skipped+e.rules.badLines.count
			s.BadLines = e.rules.badLines.first
		}
		all = append(all, s)
	}
	return all
}
