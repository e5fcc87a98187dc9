package admin

import (
	"time"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/history"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/serve/top"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/trustanchors"
)

// The commands of the control socket. What they return is what `sotto ctl --json` prints.
const (
	GetStatus      Command[None, Status]                   = "status"
	Reload         Command[None, Reloaded]                 = "reload"
	Upgrade        Command[None, Upgraded]                 = "upgrade"
	Flush          Command[cache.Scope, Flushed]           = "flush"
	FlushFleet     Command[cache.Scope, Flushed]           = "flush/fleet"
	ShowCache      Command[CacheQuery, CacheReport]        = "cache"
	TraceName      Command[TraceRequest, Trace]            = "trace"
	ListAnchors    Command[None, Anchors]                  = "anchors"
	ListNegative   Command[None, NegativeAnchors]          = "nta/list"
	AddNegative    Command[Exemption, NegativeAnchors]     = "nta/add"
	RemoveNegative Command[dnswire.Name, NegativeAnchors]  = "nta/remove"
	ListForwards   Command[None, Forwards]                 = "forward/list"
	AddForwards    Command[ForwardChange, Forwards]        = "forward/add"
	RemoveForwards Command[ForwardChange, Forwards]        = "forward/remove"
	ListRules      Command[None, Rules]                    = "rules/list"
	AddRule        Command[RuleRequest, Rules]             = "rules/add"
	RemoveRule     Command[RuleRequest, Rules]             = "rules/remove"
	Why            Command[WhyRequest, server.Explanation] = "why"
	SearchHistory  Command[HistoryQuery, history.Page]     = "history/search"
	EraseHistory   Command[None, None]                     = "history/erase"
	SetPassword    Command[Hash, Saved]                    = "password"
	SetToken       Command[Hash, Saved]                    = "token"
	StartPortal    Command[PortalRequest, Portal]          = "portal/start"
	StopPortal     Command[None, Portal]                   = "portal/stop"
	ListUpstreams  Command[None, Upstreams]                = "upstreams"
	ShowTop        Command[int, Top]                       = "top" // takes the length of each list
	StartLog       Command[LogRequest, LoggedClients]      = "log/start"
	StopLog        Command[LogRequest, LoggedClients]      = "log/stop"
	StartDrain     Command[None, Drain]                    = "drain/start"
	StopDrain      Command[None, Drain]                    = "drain/stop"
)

// The commands of `sotto ctl nta` that reach the whole fleet.
const (
	AddNegativeFleet    Command[Exemption, NegativeAnchors]    = "nta/add/fleet"
	RemoveNegativeFleet Command[dnswire.Name, NegativeAnchors] = "nta/remove/fleet"
)

// None is the argument of a command that needs none.
type None struct{}

// Reloaded is the outcome of a reload that succeeded.
type Reloaded struct {
	NeedRestart []string `json:"need_restart"` // changed settings that are not yet in force
}

// Upgraded is the process that has taken over.
type Upgraded struct {
	PID     int    `json:"pid"`
	Version string `json:"version"`
}

// Flushed is the outcome of a flush.
type Flushed struct {
	Entries int `json:"entries"`
}

// A CacheQuery selects entries of the cache.
type CacheQuery struct {
	cache.Scope
	Type  uint16 // zero: all
	Limit int
}

// A CacheReport is what the cache holds for a [CacheQuery].
type CacheReport struct {
	Entries   []Entry `json:"entries"`
	Truncated bool    `json:"truncated"`
	// Inferred is the answer that a client would get from the records of other names, such as an
	// NSEC record whose span holds the name.
	Inferred *Reply `json:"inferred,omitempty"`
}

// An Entry is one answer, denial or failure in the cache.
type Entry struct {
	Name    dnswire.Name `json:"name"`
	Type    string       `json:"type"`
	Kind    string       `json:"kind"` // "data", "alias", "NODATA", "NXDOMAIN" or "failure"
	Status  string       `json:"status"`
	TTL     int64        `json:"ttl"`              // seconds left; zero or less once stale
	Subnet  string       `json:"subnet,omitempty"` // the clients that it is for: a network, or "none" for those with no subnet; empty: all
	Reason  string       `json:"reason,omitempty"`
	Records []string     `json:"records"`
}

// A Reply is what a client is told.
type Reply struct {
	Name      dnswire.Name `json:"name"`
	Type      string       `json:"type"`
	Rcode     string       `json:"rcode"`
	Status    string       `json:"status"` // of validation; or "local", "blocked" or "failed"
	Reason    string       `json:"reason,omitempty"`
	Answer    []string     `json:"answer"`
	Authority []string     `json:"authority"`
}

// Anchors lists the trust anchors.
type Anchors struct {
	Anchors []trustanchors.Anchor `json:"anchors"`
}

// NegativeAnchors lists the zones that are not validated.
type NegativeAnchors struct {
	Anchors  []NegativeAnchor `json:"negative_anchors"`
	Warnings []string         `json:"warnings,omitempty"`
}

// A NegativeAnchor is one such zone.
type NegativeAnchor struct {
	trustanchors.NegativeAnchor
	Reason string `json:"reason,omitempty"`
	Fleet  bool   `json:"fleet"` // it is for every instance
	Recheck
}

// A Recheck says whether a zone would validate without its negative anchor.
type Recheck struct {
	Checked time.Time `json:"checked,omitzero"` // zero if it has not been
	Mended  bool      `json:"mended"`
	Problem string    `json:"problem,omitempty"`
}

// An Exemption turns validation off in a zone for a time.
type Exemption struct {
	Zone   dnswire.Name
	For    time.Duration
	Reason string `json:",omitempty"`
	// Confirmed must be set to turn validation off for the root across the fleet.
	Confirmed bool `json:",omitempty"`
}

// A ForwardChange adds or removes forwarded zones.
type ForwardChange struct {
	Zones          []dnswire.Name // in a removal, empty means all that have the tag
	Tag            string         // in a removal, empty means any tag
	To             []resolver.Forwarder
	Stub, Insecure bool
	Replace        bool // first remove all that have the tag
}

// Forwards lists the forwarded zones.
type Forwards struct {
	Forwards []Forward `json:"forwards"`
	Warnings []string  `json:"warnings"`
}

// A Forward is one zone's servers.
type Forward struct {
	Zone      dnswire.Name         `json:"zone"`
	To        []resolver.Forwarder `json:"to"`
	Recursive bool                 `json:"recursive"`
	Validate  bool                 `json:"validate"`
	Source    string               `json:"source"` // "settings" or "ctl"
	Tag       string               `json:"tag,omitempty"`
	Active    bool                 `json:"active"` // false while a later entry has the same zone
}

// A PortalRequest begins portal mode.
type PortalRequest struct {
	To  []resolver.Forwarder
	For time.Duration
}

// Portal is the state of portal mode.
type Portal struct {
	Active bool                 `json:"active"`
	To     []resolver.Forwarder `json:"to,omitempty"`
	Until  time.Time            `json:"until,omitzero"`
}

// Upstreams is where queries have gone, and how they were protected.
type Upstreams struct {
	Sent    resolver.Traffic `json:"sent"`
	Servers []Upstream       `json:"servers"` // the busiest first
}

// An Upstream is one server that has been asked lately.
type Upstream struct {
	Address      string           `json:"address"`
	Transport    string           `json:"transport"`
	Milliseconds float64          `json:"rtt_ms"`   // zero if it has never answered
	Failures     int              `json:"failures"` // in a row
	Sent         resolver.Traffic `json:"sent"`
}

// Top is estimates from a sample of the latest queries. Each list has the busiest first.
type Top struct {
	Seconds int64       `json:"seconds"` // the time that Queries, Clients and Names cover
	Queries uint64      `json:"queries"`
	Clients []top.Count `json:"clients"`
	Names   []top.Count `json:"names"`

	Devices []TopDevice `json:"devices"` // the busiest first, within each client

	FailureSeconds int64          `json:"failure_seconds"`
	FailingZones   []top.Count    `json:"failing_zones"`
	FloodedZones   []dnswire.Name `json:"flooded_zones"` // whose new names are held back now
}

// A TopDevice names a device that is, or is within, one of [Top.Clients].
type TopDevice struct {
	Client string `json:"client"`
	Name   string `json:"name"`
}

// A LogRequest begins or ends the logging of one client's queries.
type LogRequest struct {
	Client string // as in a [RuleRequest]; at the end, empty means all
	For    time.Duration
}

// LoggedClients lists those whose queries are logged for a while.
type LoggedClients struct {
	Clients []server.LoggedClient `json:"logged_clients"`
}

// Drain says whether readiness has been turned off.
type Drain struct {
	Draining bool `json:"draining"`
}

// A Share is the upstream queries that had one kind of protection.
type Share struct {
	Protection string
	Queries    uint64
}

// Shares lists the parts of some traffic, and gives their sum.
func Shares(t resolver.Traffic) (shares []Share, total uint64) {
	shares = []Share{{"sealed", t.Sealed}, {"tls", t.TLS}, {"https", t.HTTPS}, {"quic", t.QUIC}, {"clear", t.Clear}}
	for _, share := range shares {
		total += share.Queries
	}
	return shares, total
}
