package daemon

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
)

// If these bytes change, an upgrade loses every snapshot and every entry of the shared cache.
func TestFingerprintsKeepTheirBytes(t *testing.T) {
	cfg, err := config.Load(config.Sources{Set: []string{
		"cache.size=1MiB", "dnssec.negative-anchors=broken.example", "dnssec.disabled-algorithms=5", "resolver.fallback=192.0.2.9",
		"forward=[{zone: corp.example, to: [192.0.2.53, 'tls://dns.example'], validate: false}]",
	}})
	if err != nil {
		t.Fatal(err)
	}
	root := cache.NameServer{Name: dnswire.MustName("a.root"), Addrs: []netip.Addr{netip.MustParseAddr("192.0.2.1")}}
	d, err := New(cfg, Options{RootHints: []cache.NameServer{root}, Anchors: ". DS 1 13 2 " + strings.Repeat("ab", 32)})
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	loaded := d.controller.state().config
	for _, tc := range []struct{ name, got, want string }{
		{"snapshot", loaded.snapshotFingerprint(), ". [{a.root. [192.0.2.1]}] 53 true [] \x05 50 0s 24h0m0s 1h0m0s\n" +
			"anchor [00010d02abababababababababababababababababababababababababababababababab]\n\n" +
			"corp.example. route [192.0.2.53:53 tls://dns.example] false true\n\nbroken.example. negative anchor\n\n"},
		{"shared cache", loaded.sharedCacheFingerprint(), ". [{a.root. [192.0.2.1]}] 53 true [] \x05 50 0s 24h0m0s 1h0m0s\n\n" +
			"corp.example. route [192.0.2.53:53 tls://dns.example] false true\n\n[192.0.2.9:53] 61440-61695\n"},
	} {
		if tc.got != tc.want {
			t.Errorf("%s:\n got %q\nwant %q", tc.name, tc.got, tc.want)
		}
	}
}
