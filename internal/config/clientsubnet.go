package config

import "github.com/sottodns/sotto/dnswire"

// ClientSubnet says where a part of clients' addresses may be sent (RFC 7871).
type ClientSubnet struct {
	Zones      []dnswire.Name `yaml:"zones"`
	Servers    []string       `yaml:"servers" is:"network"`
	IPv4Prefix int            `yaml:"ipv4-prefix" min:"1" max:"32"`
	IPv6Prefix int            `yaml:"ipv6-prefix" min:"1" max:"64"`
	Trusted    []string       `yaml:"trusted" is:"network"`
	MaxPerName int            `yaml:"max-per-name" min:"1" max:"1000000"`
}

// On reports whether a subnet may go anywhere.
func (c ClientSubnet) On() bool { return len(c.Zones)+len(c.Servers) > 0 }
