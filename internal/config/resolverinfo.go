package config

import (
	"net/url"
	"strings"

	"github.com/sottodns/sotto/dnswire"
)

// ResolverInfo governs what the resolver says of itself (RFC 9606).
type ResolverInfo struct {
	Enabled bool           `yaml:"enabled"`
	Names   []dnswire.Name `yaml:"names" most:"1000"`
	URL     string         `yaml:"url"`
}

// maxInfoURL is what one string of a record has room for.
const maxInfoURL = 255 - len("infourl=")

func (c *Config) checkResolverInfo(f *findings) {
	info := c.ResolverInfo
	if !info.Enabled && !c.Given("resolver-info.enabled") && (info.URL != "" || len(info.Names) > 0) {
		f.addf("resolver-info", "is off unless you say otherwise; add enabled: true")
	}
	u, err := url.Parse(info.URL)
	isPlain := !strings.ContainsFunc(info.URL, func(r rune) bool { return r <= ' ' || r > '~' })
	if info.URL != "" && (err != nil || u.Scheme != "https" || u.Host == "" || u.User != nil || !isPlain || len(info.URL) > maxInfoURL) {
		f.addf("resolver-info.url", "write a public URL that begins with https://, in at most %d ASCII characters", maxInfoURL)
	}
}
