package config

// EDNS holds the largest messages by UDP. RFC 6891 §6.2.5 gives the bounds.
type EDNS struct {
	ClientSize   uint16 `yaml:"client-size" min:"512" max:"4096"`
	UpstreamSize uint16 `yaml:"upstream-size" min:"512" max:"4096"`
}
