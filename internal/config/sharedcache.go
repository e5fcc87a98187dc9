package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/sottodns/sotto/dnswire"
)

// SharedCache is the store that a fleet shares. There is none without addresses.
type SharedCache struct {
	Addresses    []string       `yaml:"addresses" is:"store"`
	SecretFile   string         `yaml:"secret-file" is:"path"`
	Username     string         `yaml:"username"`
	PasswordFile string         `yaml:"password-file" is:"path"`
	TLS          bool           `yaml:"tls"`
	TLSName      string         `yaml:"tls-name"`
	Timeout      time.Duration  `yaml:"timeout" min:"1ms" max:"1s"`
	Site         string         `yaml:"site"`
	Exempt       []dnswire.Name `yaml:"exempt"`
}

// parseStoreAddress reads a host's name or address, and a port if that is not the usual one.
func parseStoreAddress(text string) (string, error) {
	if strings.ContainsAny(text, "/@") { // the text is not repeated, since it may hold a password
		return "", errors.New("write HOST:PORT, not a URL; cache.shared.tls and cache.shared.password-file give the rest")
	}
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = strings.Trim(text, "[]"), "6379"
	}
	_, notAddress := netip.ParseAddr(host)
	_, notName := parseName(host)
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 || host == "" || notAddress != nil && notName != nil {
		return "", fmt.Errorf("%q is not a host and port; write it as 192.0.2.1:6379 or valkey.example:6379", text)
	}
	return net.JoinHostPort(host, port), nil
}

func (c *Config) checkSharedCache(f *findings) {
	shared := c.Cache.Shared
	if len(shared.Addresses) > 0 && shared.SecretFile == "" {
		f.addf("cache.shared.addresses", `needs the fleet's secret; make one with "openssl rand -base64 32", and set cache.shared.secret-file`)
	}
	if shared.TLSName != "" && !shared.TLS {
		f.addf("cache.shared.tls-name", "has no effect without TLS; set cache.shared.tls")
	}
}
