package resolver

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/textfile"
	"github.com/sottodns/sotto/internal/zone"
)

const (
	maxHintsFile = 1 << 20
	maxHints     = 4 * maxServers * maxAddresses
)

// builtInHints returns the root servers as IANA's root.hints lists them, from a to m.
func builtInHints() (hints []cache.NameServer) {
	for i, addrs := range [...][2]string{
		{"198.41.0.4", "2001:503:ba3e::2:30"},
		{"170.247.170.2", "2801:1b8:10::b"},
		{"192.33.4.12", "2001:500:2::c"},
		{"199.7.91.13", "2001:500:2d::d"},
		{"192.203.230.10", "2001:500:a8::e"},
		{"192.5.5.241", "2001:500:2f::f"},
		{"192.112.36.4", "2001:500:12::d0d"},
		{"198.97.190.53", "2001:500:1::53"},
		{"192.36.148.17", "2001:7fe::53"},
		{"192.58.128.30", "2001:503:c27::2:30"},
		{"193.0.14.129", "2001:7fd::1"},
		{"199.7.83.42", "2001:500:9f::42"},
		{"202.12.27.33", "2001:dc3::35"},
	} {
		hints = append(hints, cache.NameServer{
			Name:  dnswire.MustName(fmt.Sprintf("%c.root-servers.net.", 'a'+i)),
			Addrs: []netip.Addr{netip.MustParseAddr(addrs[0]), netip.MustParseAddr(addrs[1])},
		})
	}
	return hints
}

// RootHints returns the hints in force, which must not be changed.
func (r *Resolver) RootHints() []cache.NameServer { return r.current.Load().settings.cfg.RootHints }

// ReadRootHints reads a zone file that holds the root's NS records and their addresses.
func ReadRootHints(path string) ([]cache.NameServer, error) {
	text, err := textfile.Read(path, maxHintsFile)
	if err != nil {
		return nil, err
	}
	return parseHints(text, path)
}

func parseHints(text []byte, path string) ([]cache.NameServer, error) {
	var rrs []dns.RR
	scanner := zone.Scanner{Name: path, Origin: dnswire.Root, Add: func(set dnswire.RRset) error {
		rrs = append(rrs, set.RRs()...)
		if len(rrs) > maxHints {
			return fmt.Errorf("the file has too many records for root hints, over %d: keep the root's NS records and their addresses", maxHints)
		}
		return zone.CheckData(set)
	}}
	if err := scanner.Text(string(text)); err != nil {
		return nil, err
	}
	sets, err := dnswire.Group(rrs...)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	ns, _ := dnswire.Find(sets, dnswire.Root, dns.TypeNS)
	root, _ := delegation(ns, sets)
	hints := slices.DeleteFunc(root.Servers, func(server cache.NameServer) bool {
		return server.Name == "" || len(server.Addrs) == 0 || !server.Addrs[0].IsValid()
	})
	if len(hints) == 0 {
		return nil, fmt.Errorf("%s names no root server: it needs an NS record for \".\", and an A or AAAA record for that server", path)
	}
	return hints, nil
}
