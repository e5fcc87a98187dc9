package ecs

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/miekg/dns"
)

// What Parse accepts is written again as it came, and miekg/dns reads it alike.
func FuzzParse(f *testing.F) {
	for _, seed := range [][]byte{{0, 1, 24, 0, 192, 0, 2}, {0, 2, 12, 48, 0x20, 0x10}, {0, 0, 0, 0}, {0, 1, 20, 0, 192, 0, 2}, {0, 1, 40, 0, 1, 2, 3, 4, 0}, {}} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		subnet, scope, ok := Parse(data)
		if !ok || data[1] == noFamily || scope > subnet.Addr().BitLen() {
			return
		}
		if again := AppendEcho(nil, Append(nil, subnet), scope); !bytes.Equal(again, data) {
			t.Fatalf("%x was read as %v with scope %d, and written as %x", data, subnet, scope, again)
		}
		record := append([]byte{0, 0, 41, 0, 0, 0, 0, 0, 0, 0, byte(4 + len(data)), 0, 8, 0, byte(len(data))}, data...)
		rr, _, err := dns.UnpackRR(record, 0)
		if err != nil {
			t.Fatal(err)
		}
		want := rr.(*dns.OPT).Option[0].(*dns.EDNS0_SUBNET)
		if !want.Address.Equal(subnet.Addr().AsSlice()) || int(want.SourceNetmask) != subnet.Bits() || int(want.SourceScope) != scope {
			t.Fatalf("%x was read as %v with scope %d, want %v", data, subnet, scope, want)
		}
	})
}

func TestIsPublic(t *testing.T) {
	for text, want := range map[string]bool{
		"198.51.100.1": true, "100.63.255.255": true, "2001:db8::1": true,
		"0.1.2.3": false, "10.0.0.1": false, "100.64.0.1": false, "127.0.0.1": false, "169.254.1.1": false, "172.31.0.1": false,
		"192.0.0.4": false, "192.168.0.1": false, "224.0.0.1": false, "250.0.0.1": false,
		"::1": false, "::ffff:10.0.0.1": false, "fd00::1": false, "fe80::1": false, "ff02::1": false,
	} {
		if got := IsPublic(netip.MustParseAddr(text)); got != want {
			t.Errorf("%s: got %v, want %v", text, got, want)
		}
	}
}
