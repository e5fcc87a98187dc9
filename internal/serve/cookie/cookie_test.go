package cookie

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// The exchanges of RFC 9018, appendix A.
func TestCookieVectors(t *testing.T) {
	const secret = "e5e973e5a6b2a43f48e7dc849e37bfcf"
	for _, tc := range []struct {
		secret, addr   string
		time           int64
		client, server string
	}{
		{secret, "198.51.100.100", 1559731985, "2464c4abcf10c957", "010000005cf79f111f8130c3eee29480"},
		{secret, "198.51.100.100", 1559734385, "2464c4abcf10c957", "010000005cf7a871d4a564a1442aca77"},
		{secret, "203.0.113.203", 1559734700, "fc93fc62807ddb86", "010000005cf7a9acf73a7810aca2381e"},
		{"445536bcd2513298075a5d379663c962", "2001:db8:220:1:59de:d0f4:8769:82b8", 1559741961, "22681ab97d52c298", "010000005cf7c609a6bb79d16625507a"},
	} {
		b, err := hex.DecodeString(tc.secret + tc.client)
		if err != nil {
			t.Fatal(err)
		}
		key := secretOf(b)
		cookie := key.Make(b[16:], netip.MustParseAddr(tc.addr), time.Unix(tc.time, 0))
		if got := hex.EncodeToString(cookie[:]); got != tc.client+tc.server {
			t.Errorf("%s at %d: got %s, want %s", tc.addr, tc.time, got, tc.client+tc.server)
		}
	}
}

func TestCookieSecretFiles(t *testing.T) {
	const secret = "e5e973e5a6b2a43f48e7dc849e37bfcf"
	for text, want := range map[string]string{
		secret: "1 <nil>", "\ufeff# new\r\n\r\n " + strings.ToUpper(secret) + " # old\r\n" + secret + "\r\n": "2 <nil>",
		"": "holds 0", strings.Repeat(secret+"\n", 5): "holds 5", "\n" + secret + "00": ":2: expected", secret + " " + secret: ":1: expected",
	} {
		path := filepath.Join(t.TempDir(), "secrets")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		secrets, err := ReadSecrets(path)
		if got := fmt.Sprint(len(secrets), " ", err); !strings.Contains(got, want) || strings.Contains(got, secret[:8]) {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}
