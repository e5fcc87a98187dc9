package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"go.uber.org/zap/zapcore"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/sys/textfile"
	"github.com/sottodns/sotto/resolver"
)

// Auth is auth.yaml. docs/auth.md says what each setting means.
type Auth struct {
	Listen    AuthListen     `yaml:"listen"`
	TLS       TLS            `yaml:"tls"`
	DNSENC    AuthDNSENC     `yaml:"dnsenc"`
	Backend   netip.AddrPort `yaml:"backend" port:"53"` // zero: none
	Front     Front          `yaml:"front"`
	Zones     []AuthZone     `yaml:"zones"`
	TSIGKeys  []TSIGKey      `yaml:"tsig-keys"`
	Covert    Covert         `yaml:"covert"`
	RateLimit RateLimit      `yaml:"rate-limit"`
	Log       AuthLog        `yaml:"log"`

	CookieSecretFile string `yaml:"cookie-secret-file" is:"path"`

	Origins
}

// AuthListen is where the authority serves.
type AuthListen struct {
	DNS   []netip.AddrPort `yaml:"dns" port:"53"`
	TLS   []netip.AddrPort `yaml:"tls" port:"853"`
	Admin netip.AddrPort   `yaml:"admin"` // zero: none
}

// Front says what the backend is told of clients, and whose requests of certain kinds reach it.
type Front struct {
	ProxyProtocol string     `yaml:"proxy-protocol" oneof:"none udp all"`
	Transfer      Permission `yaml:"transfer"`
	Notify        Permission `yaml:"notify"`
	Update        Permission `yaml:"update"`
}

// AuthDNSENC holds the authority's keys, and says how it learns the record at its reverse name.
type AuthDNSENC struct {
	KeyFiles    []string       `yaml:"key-files" is:"path" most:"1000"`
	ReverseFrom netip.AddrPort `yaml:"reverse-from" port:"53"` // zero: none
	Addresses   []netip.Addr   `yaml:"addresses"`              // empty: those listened on
}

// An AuthZone is a zone to serve.
type AuthZone struct {
	Name        dnswire.Name `yaml:"name" required:"true"`
	File        string       `yaml:"file" is:"path" required:"true"`
	Primaries   []Peer       `yaml:"primaries" short:"address"`
	Notify      []Peer       `yaml:"notify" short:"address"`
	Transfer    Transfer     `yaml:"transfer"`
	CovertQuery Permission   `yaml:"covert-query"`
	Update      Permission   `yaml:"update"`
}

// A Peer is another server of a zone.
type Peer struct {
	Address resolver.Forwarder `yaml:"address" required:"true"`
	Key     dnswire.Name       `yaml:"key"`    // zero: no TSIG
	Source  *netip.Addr        `yaml:"source"` // nil: the system chooses
}

// Transfer says who may have a copy of a zone, and how.
type Transfer struct {
	Allow       []Grant `yaml:"allow"`
	Covert      string  `yaml:"covert" oneof:"refuse strip"`
	CovertAllow []Grant `yaml:"covert-allow"` // empty: all in Allow
	RequireTLS  bool    `yaml:"require-tls"`
}

// A Permission lists the clients that may do something.
type Permission struct {
	Allow []Grant `yaml:"allow"`
}

// A Grant is an entry for access.Parse, or "key NAME" for the holders of a TSIG key.
type Grant struct {
	Network string
	Key     dnswire.Name
}

// UnmarshalText reads either form.
func (g *Grant) UnmarshalText(text []byte) (err error) {
	if words := strings.Fields(string(text)); len(words) == 2 && strings.EqualFold(words[0], "key") {
		g.Key, err = parseName(words[1])
		return err
	}
	if _, err := access.Prefixes(string(text)); err != nil {
		return fmt.Errorf(`%w; for a TSIG key, write "key NAME"`, err)
	}
	g.Network = string(text)
	return nil
}

func (g Grant) String() string { return cmp.Or(g.Network, "key "+g.Key.String()) }

// A TSIGKey names a secret that is shared with another server or with a client.
type TSIGKey struct {
	Name       dnswire.Name `yaml:"name" required:"true"`
	Algorithm  string       `yaml:"algorithm"` // empty: as the file says, or hmac-sha256
	SecretFile string       `yaml:"secret-file" is:"path" required:"true"`
}

// RateLimit limits identical responses to one network by UDP.
type RateLimit struct {
	ResponsesPerSecond int `yaml:"responses-per-second" min:"0" max:"1000000"`
	Slip               int `yaml:"slip" min:"0" max:"100"`
}

// AuthLog governs what goes to standard error.
type AuthLog struct {
	Level  zapcore.Level `yaml:"level" oneof:"debug info warn error"`
	Format string        `yaml:"format" oneof:"console json"`
}

// LoadAuth reads and checks an auth.yaml. The error lists every mistake, one a line.
func LoadAuth(path string) (*Auth, error) {
	a := &Auth{
		Listen:    AuthListen{DNS: Default().Listen.DNS},
		Front:     Front{ProxyProtocol: "none"},
		RateLimit: RateLimit{ResponsesPerSecond: 200, Slip: 1},
		Log:       AuthLog{Format: "console"},
	}
	var err error
	a.Origins, err = Decode(path, a)
	if err != nil {
		return nil, err
	}
	for i := range a.Zones {
		a.Zones[i].Transfer.Covert = cmp.Or(a.Zones[i].Transfer.Covert, "refuse")
	}
	if err := errors.Join(a.conflicts()...); err != nil {
		return nil, err
	}
	return a, nil
}

// IsAuth reports whether a file is meant for the authority rather than the resolver: by the sections
// that only one of them has or, if those don't decide, by its name.
func IsAuth(path string) bool {
	text, _ := textfile.Read(path, MaxFileSize) // whichever loads the file will say what is wrong
	votes := 0
	if root, bad := parseYAML(text); bad == nil {
		for pair := range slices.Chunk(root.Content, 2) {
			if hasSetting[Auth](pair[0].Value) {
				votes++
			}
			if hasSetting[Config](pair[0].Value) {
				votes--
			}
		}
	}
	return votes > 0 || votes == 0 && strings.HasPrefix(filepath.Base(path), "auth")
}

func hasSetting[T any](key string) bool {
	return slices.ContainsFunc(fieldsOf(reflect.TypeFor[T]()), func(f reflect.StructField) bool { return keyOf(f) == key })
}
