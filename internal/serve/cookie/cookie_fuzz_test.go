package cookie

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"testing"
	"time"
)

// FuzzCookie offers bytes as a cookie, as they are and then with a right hash.
func FuzzCookie(f *testing.F) {
	secret, addr, now := Secret{1, 2}, netip.MustParseAddr("192.0.2.1"), time.Unix(1<<32+100, 0) // just past the wrap
	for _, age := range []time.Duration{-301, -300, 0, 3600, 3601} {
		seed := Secret{}.Make([]byte("a client"), addr, now.Add(-age*time.Second))
		f.Add(seed[:])
	}
	f.Fuzz(func(t *testing.T, given []byte) {
		var signed [Len]byte
		copy(signed[:], given)
		secret.sign(&signed, addr)
		if secret.verifies(given, addr, now) && !bytes.Equal(given, signed[:]) || secret.verifies(signed[:], addr.Next(), now) {
			t.Error("took a forgery, or another client's cookie")
		}
		stamp := int64(binary.BigEndian.Uint32(signed[12:]))
		lately := stamp <= 100+300 || stamp >= 1<<32+100-3600
		if secret.verifies(signed[:], addr, now) != lately {
			t.Errorf("the cookie of %d is taken: %t", stamp, !lately)
		}
	})
}
