package config

import (
	"net/netip"
	"time"

	"go.uber.org/zap/zapcore"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
)

// Config is sotto.yaml. docs/configuration.md says what each setting means.
type Config struct {
	Include []string `yaml:"include" most:"1000"` // Load follows and empties it

	Listen           Listen        `yaml:"listen"`
	TLS              TLS           `yaml:"tls"`
	Access           Access        `yaml:"access"`
	EDNS             EDNS          `yaml:"edns"`
	ResolverInfo     ResolverInfo  `yaml:"resolver-info"`
	StateDir         string        `yaml:"state-dir" is:"path"`
	ControlSocket    string        `yaml:"control-socket" is:"path"`
	AutoReload       bool          `yaml:"auto-reload"`
	Resolver         Resolver      `yaml:"resolver"`
	Forward          []Forward     `yaml:"forward"`
	DNSSEC           DNSSEC        `yaml:"dnssec"`
	Covert           Covert        `yaml:"covert"`
	Privacy          Privacy       `yaml:"privacy"`
	ClientSubnet     ClientSubnet  `yaml:"client-subnet"`
	DNSENC           DNSENC        `yaml:"dnsenc"`
	Cache            Cache         `yaml:"cache"`
	Local            Local         `yaml:"local"`
	Block            Block         `yaml:"block"`
	RPZ              []PolicyZone  `yaml:"rpz" short:"name"`
	TSIGKeys         []TSIGKey     `yaml:"tsig-keys"`
	DNS64            DNS64         `yaml:"dns64"`
	Devices          Devices       `yaml:"devices"`
	Views            []View        `yaml:"views" most:"1000"`
	History          History       `yaml:"history"`
	Page             Page          `yaml:"page"`
	Limits           Limits        `yaml:"limits"`
	Log              Log           `yaml:"log"`
	RateLimit        ClientRates   `yaml:"rate-limit"`
	Dnstap           Dnstap        `yaml:"dnstap"`
	Identity         string        `yaml:"identity"`
	CookieSecretFile string        `yaml:"cookie-secret-file" is:"path"`
	HealthName       dnswire.Name  `yaml:"health-name"` // zero: none
	DrainDelay       time.Duration `yaml:"drain-delay" max:"1h"`
	Readiness        Readiness     `yaml:"readiness"`

	Origins
}

// Listen is where the resolver serves. Given("listen.dns") tells the default from a choice.
type Listen struct {
	DNS   []netip.AddrPort `yaml:"dns" port:"53"`
	TLS   []netip.AddrPort `yaml:"tls" port:"853"`
	HTTPS []netip.AddrPort `yaml:"https" port:"443"`
	HTTP  []netip.AddrPort `yaml:"http"`
	QUIC  []netip.AddrPort `yaml:"quic" port:"853"`
	HTTP3 []netip.AddrPort `yaml:"http3" port:"443"`
	Admin netip.AddrPort   `yaml:"admin"` // zero: none

	Freebind bool `yaml:"freebind"`

	Proxies     []string `yaml:"proxies" is:"network"`
	HTTPProxies []string `yaml:"http-proxies" is:"network"`
}

// TLS names the listeners' certificate, and the authorities that sotto trusts as a client.
type TLS struct {
	Certificate string `yaml:"certificate" is:"path"`
	Key         string `yaml:"key" is:"path"`
	CAFile      string `yaml:"ca-file" is:"path"`
}

// Access holds entries for access.WithLocal.
type Access struct {
	Allow      []string `yaml:"allow" is:"network local"`
	Deny       []string `yaml:"deny" is:"network local"`
	Strangers  string   `yaml:"strangers" oneof:"refuse drop"`
	StatusPage []string `yaml:"status-page" is:"network local"`
}

// Resolver governs iteration.
type Resolver struct {
	RootHints         string               `yaml:"root-hints" is:"path"`
	IPv4              bool                 `yaml:"ipv4"`
	IPv6              bool                 `yaml:"ipv6"`
	QNAMEMinimisation bool                 `yaml:"qname-minimisation"`
	QueryLoopback     bool                 `yaml:"query-loopback"`
	DoNotQuery        []string             `yaml:"do-not-query" is:"network"`
	NoCookies         []dnswire.Name       `yaml:"no-cookies"`
	ErrorReports      bool                 `yaml:"error-reports"`
	UpstreamPort      uint16               `yaml:"upstream-port" min:"1"`
	Outgoing          []netip.Addr         `yaml:"outgoing"`
	Fallback          []resolver.Forwarder `yaml:"fallback"`
	LocalRoot         LocalRoot            `yaml:"local-root"`
}

// LocalRoot says where a copy of the root zone comes from.
type LocalRoot struct {
	File      string               `yaml:"file" is:"path"`
	URL       string               `yaml:"url" is:"url"`
	Primaries []resolver.Forwarder `yaml:"primaries"`
}

// A Forward sends one zone's queries to chosen servers.
type Forward struct {
	Zone      dnswire.Name         `yaml:"zone" required:"true"`
	To        []resolver.Forwarder `yaml:"to" required:"true"` // Load fills in the port of plain DNS
	Recursive *bool                `yaml:"recursive"`          // nil: true
	Validate  *bool                `yaml:"validate"`           // nil: true, but for special-use and private reverse zones
	NSK       string               `yaml:"nsk" is:"path"`
	Fallback  bool                 `yaml:"fallback"`
}

// Stub reports whether the servers are the zone's authorities rather than resolvers.
func (f Forward) Stub() bool { return f.Recursive != nil && !*f.Recursive }

// DNSSEC governs validation.
type DNSSEC struct {
	Validate           bool               `yaml:"validate"`
	LogOnly            bool               `yaml:"log-only"`
	TrustAnchorFiles   []string           `yaml:"trust-anchor-files" is:"path" most:"1000"`
	BuiltInAnchors     bool               `yaml:"built-in-anchors"`
	NegativeAnchors    []dnswire.Name     `yaml:"negative-anchors"`
	AggressiveNSEC     bool               `yaml:"aggressive-nsec"`
	ClockSkew          time.Duration      `yaml:"clock-skew" max:"24h"`
	PrivateAlgorithms  []PrivateAlgorithm `yaml:"private-algorithms"`
	DisabledAlgorithms []uint8            `yaml:"disabled-algorithms" is:"algorithm"`
}

// A PrivateAlgorithm binds a domain name or dotted OID to a built-in algorithm.
type PrivateAlgorithm struct {
	ID  string `yaml:"id" required:"true"`
	Use string `yaml:"use" required:"true"`
}

// Covert says which record types are covert.
type Covert struct {
	Types dnswire.Covert `yaml:"types"`
}

// Privacy says which upstream queries may leave in clear text.
type Privacy struct {
	Policy          string         `yaml:"policy" oneof:"off opportunistic strict"`
	Require         []dnswire.Name `yaml:"require"`
	Exempt          []dnswire.Name `yaml:"exempt"`
	ProbeReverse    bool           `yaml:"probe-reverse"`
	KeyWait         time.Duration  `yaml:"key-wait" max:"1m"`
	ProbeTransports bool           `yaml:"probe-transports"`
}

// DNSENC governs sealed messages.
type DNSENC struct {
	KeyFiles []string `yaml:"key-files" is:"path" most:"1000"`
	Method   int      `yaml:"method" oneof:"1 2"`
	Relay    *bool    `yaml:"relay"` // nil: relay unless a filter is set
}

// Cache governs what is remembered, and for how long.
type Cache struct {
	Size           Size          `yaml:"size"`
	MinTTL         time.Duration `yaml:"min-ttl" max:"365d"`
	MaxTTL         time.Duration `yaml:"max-ttl" max:"365d"`
	MaxNegativeTTL time.Duration `yaml:"max-negative-ttl" max:"365d"`
	Prefetch       bool          `yaml:"prefetch"`
	Rotate         bool          `yaml:"rotate"`
	ServeStale     time.Duration `yaml:"serve-stale" max:"365d"`
	Shared         SharedCache   `yaml:"shared"`
}

// Local holds the names that are answered here.
type Local struct {
	SpecialUse bool        `yaml:"special-use"`
	Records    []string    `yaml:"records" is:"record"`
	Zones      []LocalZone `yaml:"zones" short:"file"`
	Hosts      []string    `yaml:"hosts" is:"path" most:"1000"`
}

// A LocalZone is a zone file to answer from.
type LocalZone struct {
	Name dnswire.Name `yaml:"name"` // zero: the file says
	File string       `yaml:"file" is:"path" required:"true"`
}

// Limits bounds work. The fields up to Time are for one request, and the rest for all requests together.
type Limits struct {
	UpstreamQueries  int           `yaml:"upstream-queries" min:"1" max:"10000"`
	Aliases          int           `yaml:"aliases" min:"1" max:"100"`
	Depth            int           `yaml:"depth" min:"1" max:"100"`
	GluelessNames    int           `yaml:"glueless-names" min:"1" max:"100"`
	FailedSignatures int           `yaml:"failed-signatures" min:"1" max:"10000"`
	Signatures       int           `yaml:"signatures" min:"1" max:"10000"`
	KeysPerTag       int           `yaml:"keys-per-tag" min:"1" max:"100"`
	DSRecords        int           `yaml:"ds-records" min:"1" max:"100"`
	NSEC3Iterations  int           `yaml:"nsec3-iterations" min:"1" max:"2500"`
	NSEC3Hashes      int           `yaml:"nsec3-hashes" min:"1" max:"100000"`
	Time             time.Duration `yaml:"time" min:"10ms" max:"5m"`
	InFlight         int           `yaml:"in-flight" min:"1" max:"1000000"`
	PerClient        int           `yaml:"per-client" min:"1" max:"1000000"`
	PerZone          int           `yaml:"per-zone" min:"1" max:"1000000"`
	PerServer        int           `yaml:"per-server" min:"1" max:"1000000"`
	NewNames         int           `yaml:"new-names" max:"1000000"`
	Connections      int           `yaml:"connections" min:"1" max:"1000000"`
}

// ClientRates bounds each client's queries by UDP.
type ClientRates struct {
	PerSecond     int            `yaml:"per-second" max:"100000000"` // zero: no limit
	IPv4Prefix    int            `yaml:"ipv4-prefix" min:"8" max:"32"`
	IPv6Prefix    int            `yaml:"ipv6-prefix" min:"16" max:"64"`
	Slip          int            `yaml:"slip" max:"100"`
	ExemptCookies bool           `yaml:"exempt-cookies"`
	DryRun        bool           `yaml:"dry-run"`
	Overrides     []RateOverride `yaml:"overrides"`
}

// A RateOverride is another limit for each client in some networks.
type RateOverride struct {
	Clients   []string `yaml:"clients" is:"network" required:"true"`
	PerSecond *int     `yaml:"per-second" max:"100000000"` // Load sees that it is set
}

// Dnstap says where a copy of the traffic goes.
type Dnstap struct {
	Socket   string         `yaml:"socket" is:"path"`
	Address  netip.AddrPort `yaml:"address"`
	File     string         `yaml:"file" is:"path"`
	FileSize Size           `yaml:"file-size"`
	Clients  bool           `yaml:"clients"`
	Upstream bool           `yaml:"upstream"`
}

// Readiness governs the optional check behind /readyz.
type Readiness struct {
	MaxOutage time.Duration `yaml:"max-outage" max:"24h"` // zero: no check
}

// Log governs what goes to standard error.
type Log struct {
	Level   zapcore.Level `yaml:"level" oneof:"debug info warn error"`
	Format  string        `yaml:"format" oneof:"console json"`
	Queries bool          `yaml:"queries"`
}

// Default returns the settings of an empty file.
func Default() *Config {
	return &Config{
		Listen: Listen{
			DNS:         []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:53"), netip.MustParseAddrPort("[::1]:53")},
			HTTPProxies: []string{"loopback"},
		},
		Access:   Access{Allow: []string{"loopback"}, Strangers: "refuse", StatusPage: []string{"loopback"}},
		Resolver: Resolver{IPv4: true, IPv6: true, QNAMEMinimisation: true, UpstreamPort: 53},
		DNSSEC:   DNSSEC{Validate: true, BuiltInAnchors: true, AggressiveNSEC: true, ClockSkew: 5 * time.Minute},
		Privacy:  Privacy{Policy: "opportunistic", ProbeReverse: true, ProbeTransports: true},
		EDNS:     EDNS{ClientSize: dnswire.UDPSize, UpstreamSize: dnswire.UDPSize},
		DNSENC:   DNSENC{Method: 1},
		Cache:    Cache{MaxTTL: day, MaxNegativeTTL: time.Hour, Prefetch: true, Rotate: true, ServeStale: day, Shared: SharedCache{Timeout: 5 * time.Millisecond}},
		Local:    Local{SpecialUse: true},
		Block:    Block{Refresh: day},
		Limits: Limits{
			UpstreamQueries: 128, Aliases: 16, Depth: 8, GluelessNames: 10,
			FailedSignatures: 8, Signatures: 96, KeysPerTag: 4, DSRecords: 8,
			NSEC3Iterations: 50, NSEC3Hashes: 600, Time: 10 * time.Second,
			InFlight: 4096, PerClient: 512, PerZone: 512, PerServer: 512, Connections: 1000,
		},
		ClientSubnet: ClientSubnet{IPv4Prefix: 24, IPv6Prefix: 56, MaxPerName: 1024},
		Log:          Log{Level: zapcore.InfoLevel, Format: "console"},
		RateLimit:    ClientRates{IPv4Prefix: 32, IPv6Prefix: 56, Slip: 2, ExemptCookies: true},
		Dnstap:       Dnstap{FileSize: 1 << 30, Clients: true, Upstream: true},
	}
}
