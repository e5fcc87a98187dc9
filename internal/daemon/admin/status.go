package admin

import (
	"net/netip"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/resolver"
)

// Status is the state of a resolver, for `sotto ctl status` and the status page.
type Status struct {
	Version    string     `json:"version"`
	Started    time.Time  `json:"started"`
	Now        time.Time  `json:"now"`
	File       string     `json:"file"` // of the settings, if any
	Listening  []Endpoint `json:"listening"`
	Validating bool       `json:"validating"`
	Privacy    string     `json:"privacy"`

	CertificateExpires time.Time `json:"certificate_expires,omitzero"`
	PausedUntil        time.Time `json:"paused_until,omitzero"`    // blocking, for every client
	HistorySeconds     float64   `json:"history_seconds,omitzero"` // for which queries are kept
	HistoryDropped     uint64    `json:"history_dropped,omitzero"` // queries that it lacks, since the start

	Queries     Queries          `json:"queries"`
	Cache       Cache            `json:"cache"`
	Upstream    resolver.Traffic `json:"upstream"`
	Lists       []List           `json:"lists"`
	PolicyZones []PolicyZone     `json:"rpz"`
	Portal      Portal           `json:"portal"`
	Problems    []Problem        `json:"problems"`
	Failures    []Failure        `json:"failures"` // the newest first

	LoggedClients []server.LoggedClient `json:"logged_clients"`
}

// An Endpoint is an address that is served.
type Endpoint struct {
	Kind    string `json:"kind"` // its key under "listen"
	Address string `json:"address"`
}

// Queries counts the replies to clients.
type Queries struct {
	Total    uint64 `json:"total"`
	Cached   uint64 `json:"cached"`
	Resolved uint64 `json:"resolved"` // those that needed the network
	Blocked  uint64 `json:"blocked"`
	Failed   uint64 `json:"failed"` // SERVFAIL, wherever it came from
	InFlight int    `json:"in_flight"`
}

// Cache is how full the cache is.
type Cache struct {
	Entries int   `json:"entries"`
	Bytes   int64 `json:"bytes"`
	Limit   int64 `json:"limit"`
}

// A List is the state of one blocklist.
type List struct {
	List    string    `json:"list"`
	Names   int       `json:"names"`
	Skipped int       `json:"skipped"` // lines
	Updated time.Time `json:"updated,omitzero"`
	Error   string    `json:"error,omitempty"` // of the latest attempt to read it
}

// A PolicyZone is the state of one response policy zone.
type PolicyZone struct {
	Zone    dnswire.Name `json:"zone"`
	Serial  uint32       `json:"serial"`
	Rules   int          `json:"rules"`
	Skipped int          `json:"skipped"` // rules
	Hits    uint64       `json:"hits"`
	Updated time.Time    `json:"updated,omitzero"` // when it was read, or last confirmed by a primary
	Error   string       `json:"error,omitempty"`  // of the latest refresh
}

// A Problem is something that the operator should know of, with its remedy.
type Problem struct {
	Kind   string `json:"kind"` // a word for scripts, such as "failing", "list" or "clock"
	Advice string `json:"advice"`
}

// A Failure is a question that could not be resolved.
type Failure struct {
	Time   time.Time    `json:"time"`
	Name   dnswire.Name `json:"name"`
	Type   string       `json:"type"`
	Client netip.Addr   `json:"client,omitzero"` // the latest to ask
	Device string       `json:"device,omitempty"`
	Code   uint16       `json:"ede"`
	Error  string       `json:"error"` // the code's name
	Reason string       `json:"reason"`
	Remedy string       `json:"remedy"`
}
