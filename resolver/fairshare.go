package resolver

import (
	"errors"
	"math"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"
	"golang.org/x/net/publicsuffix"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/ratelimit"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/upstream"
)

// The reasons for which a zone is not sent one more query.
var (
	errZoneBusy = errors.New("too many queries are waiting for its servers (limits.per-zone)")
	errZoneRate = errors.New("it is being asked for too many new names (limits.new-names)")
)

// fairShares keeps any one zone or server from taking the places of all the others.
type fairShares struct {
	waiting       atomic.Int64                  // callers of Answer
	_             [64]byte                      // every core writes waiting, which must not slow the reading of its neighbours
	zoneWaits     ratelimit.Tally[dnswire.Name] // those who came while it was crowded
	zoneExchanges ratelimit.Tally[dnswire.Name]
	lateListeners ratelimit.Pool[dnswire.Name]          // the exchanges that have timed out, and listen on
	withSubnets   ratelimit.Tally[dnswire.Question]     // the exchanges that have a client's subnet
	newNames      func() *ratelimit.Table[dnswire.Name] // made when first needed
	epoch         time.Time                             // of newNames
	floods        floods
	shed          atomic.Uint64
}

func newFairShares() *fairShares {
	return &fairShares{newNames: sync.OnceValue(ratelimit.NewTable[dnswire.Name]), epoch: time.Now(), floods: newFloods()}
}

// free returns how many more clients may wait.
func (f *fairShares) free(limits *Limits) int { return limits.InFlight - int(f.waiting.Load()) }

// enterWait takes a place for a client to wait, and returns what to give to leaveWait. The limits on
// exchanges are not enough, since any number of clients may wait for one exchange.
func (f *fairShares) enterWait(limits *Limits, zoneOf func() dnswire.Name) (zone dnswire.Name, err error) {
	if int(f.waiting.Load()) >= limits.InFlight/4 { // below that, finding the zone isn't worth its cost
		zone = zoneOf()
		if !f.zoneWaits.Enter(zone, ratelimit.Share(limits.InFlight, f.free(limits)-1)) {
			return "", dnswire.Errorf(dns.ExtendedErrorCodeNoReachableAuthority, zone, "it has had its share of the queries that may wait (limits.in-flight)")
		}
	}
	f.waiting.Add(1)
	return zone, nil
}

func (f *fairShares) leaveWait(zone dnswire.Name) {
	f.waiting.Add(-1)
	if zone != "" {
		f.zoneWaits.Leave(zone)
	}
}

// forwardedDomain stands in for the zone of a name behind a forwarder, where the cuts are out of sight.
// It is the domain that its owner has registered, and lies below the zone that is forwarded.
func forwardedDomain(name, zone dnswire.Name) dnswire.Name {
	labels := 2
	if name.Labels() > labels {
		suffix, _ := publicsuffix.PublicSuffix(strings.TrimSuffix(name.String(), "."))
		labels = strings.Count(suffix, ".") + 2
	}
	return name.Suffix(max(labels, zone.Labels()+1))
}

// Most names pass through the root, a top-level zone or a forwarder, so their limits grow with
// [Limits.InFlight]: by one whole limit for each so many places. A zone's grows more slowly, so that
// no one domain can fill a forwarder.
const placesPerZoneLimit, placesPerServerLimit = 1280, 640

func grown(limit, inFlight, placesPerLimit int) int {
	return int(min(max(int64(limit), int64(limit)*int64(inFlight)/int64(placesPerLimit)), math.MaxInt32))
}

// An exchangePlace is one query's place among the exchanges with its zone.
type exchangePlace struct {
	lookup *lookup
	query  *upstream.Query
	watch  *floodWatch                      // nil for a zone without trouble
	among  interface{ Leave(dnswire.Name) } // where it is counted, if anywhere
	late   bool                             // its timeout has been counted as a failure
}

// enterExchange takes a place, and sets the query's limit at its server. The caller must leave the
// place even after an error. Familiar names have a reserve that no flood of new ones can touch.
func (f *fairShares) enterExchange(l *lookup, q *upstream.Query, retrying bool) (exchangePlace, error) {
	limits := &l.request.settings.cfg.Limits
	place := exchangePlace{lookup: l, query: q, watch: f.floods.watchOf(q.Domain)}
	if f.overRate(l, q) {
		return place, errZoneRate
	}
	limit, perServer, half, flooded := limits.PerZone, limits.PerServer, (limits.PerZone+1)/2, place.watch.flooded()
	if q.Recursive || isTopLevel(q.Zone) {
		limit, perServer = grown(limit, limits.InFlight, placesPerZoneLimit), grown(perServer, limits.InFlight, placesPerServerLimit)
	}
	q.PerServer = ratelimit.Share(perServer, f.free(limits))
	if !flooded && f.zoneExchanges.Enter(q.Domain, half) {
		place.among = &f.zoneExchanges
		return place, nil
	}
	if known, now := l.request.resolver.infra, time.Now(); known.Overdue(q.To, now) || known.Failing(q.Subject(), now) && q.Recursive {
		limit = half // so that a dying zone cannot fill a busy client's own limit
	}
	switch {
	case isFamiliar(l):
		limit, q.PerServer = limit+limits.PerZone/4, q.PerServer+limits.PerServer/4
	case flooded:
		limit, q.PerServer = half, (q.PerServer+1)/2 // its servers may have other zones
		if retrying {
			limit -= half / 8 // retries wait ever longer, and would leave no query to show how the servers are now
		}
	}
	if !f.zoneExchanges.Enter(q.Domain, limit) {
		return place, errZoneBusy
	}
	place.among = &f.zoneExchanges
	return place, nil
}

// overRate exempts the root, top-level domains and forwarders, where new names are the rule.
func (f *fairShares) overRate(l *lookup, q *upstream.Query) bool {
	rate := l.request.settings.cfg.Limits.NewNames
	if rate == 0 || q.Recursive || isTopLevel(q.Zone) || isFamiliar(l) {
		return false
	}
	return !f.newNames().Take(q.Zone, ratelimit.PerSecond(rate, time.Second), time.Since(f.epoch))
}

// listenLate gives up the place of a query that has timed out, and reports whether it has found one
// among those that listen for a late reply. Each of these holds a socket.
func (p *exchangePlace) listenLate() bool {
	shares, limits := p.lookup.request.resolver.shares, &p.lookup.request.settings.cfg.Limits
	p.leave(nil, os.ErrDeadlineExceeded)
	p.late = true
	if shares.lateListeners.Enter(p.query.Domain, (limits.PerZone+1)/2, shares.free(limits)/2) {
		p.among = &shares.lateListeners
	}
	return p.among != nil
}

// leave gives up the place, and notes how the exchange ended. What sotto sheds is no fault of the zone's.
func (p *exchangePlace) leave(got *reply, err error) {
	resolver, q := p.lookup.request.resolver, p.query
	if p.among != nil {
		p.among.Leave(q.Domain)
		p.among = nil
	}
	switch {
	case got != nil && got.kind != fault:
		p.watch.noteAnswer()
	case isShed(err):
		resolver.shares.shed.Add(1)
	case p.late, q.Recursive, q.Probe, errors.Is(err, transport.ErrNoRoute):
	case !isFamiliar(p.lookup):
		floodBegins := resolver.shares.floods.noteFailure(q.Zone)
		if floodBegins {
			resolver.log.Warn("a zone's servers cannot keep up with new names, so those are held back", zap.Stringer("zone", q.Zone))
		}
	}
}

// isFamiliar reports whether a lookup's name has had an answer before, however long ago, or is a zone's keys.
func isFamiliar(l *lookup) bool {
	q, now := l.question, l.request.resolver.now()
	known := func(rrtype uint16) bool {
		hit := l.request.cache.lastKnown(dnswire.Question{Name: q.Name, Type: rrtype}, noSubnet, now)
		return hit.Answer != nil && hit.Kind != dnswire.NXDomain
	}
	return !l.purpose.in(clients) && q.Type == dns.TypeDNSKEY || known(q.Type) || q.Type != dns.TypeA && known(dns.TypeA) ||
		l.subnet.IsValid() && l.request.cache.store.HasScopes(q.Name)
}
