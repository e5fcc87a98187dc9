package dnsenc

import (
	"bytes"
	"crypto/ecdh"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone/zonetext"
)

func TestChooseRanksUsableKeys(t *testing.T) {
	key, both := sampleKey().NSK().Key, []Scheme{X25519, 0x8099, ChaCha20Poly1305, AES256}
	rdatas := [][]byte{{1, 2, 3}}
	for _, k := range []NSK{
		{ID: 1, Priority: 5, Scheme: X25519, Key: key, ResponseSchemes: both},
		{ID: 3, Priority: 9, Scheme: X25519, Key: key, ResponseSchemes: both},
		{ID: 2, Priority: 9, Scheme: X25519, Key: key, ResponseSchemes: both},
		{ID: 4, Priority: 10, Scheme: X25519, Key: key, ResponseSchemes: both, Servers: dnswire.MustName("other.")},
		{ID: 5, Priority: 99, Scheme: X25519, Key: key, ResponseSchemes: both[:2]},
		{ID: 6, Priority: 99, Scheme: AES256, Key: key, ResponseSchemes: both},
		{ID: 7, Priority: 99, Scheme: X25519, Key: key[1:], ResponseSchemes: both},
		{ID: 8, Priority: 99, Scheme: X25519, Key: make([]byte, 32), ResponseSchemes: both},
		{ID: 9, Priority: 99, Scheme: RSA4096, Key: must(ParseNSK(vectors()[2].RDATA)).Key, ResponseSchemes: both},
		{ID: 10, Priority: 99, Scheme: MLKEM768X25519, ResponseSchemes: both},
	} {
		rdatas = append(rdatas, k.RDATA())
	}
	for server, want := range map[dnswire.Name][]uint32{dnswire.MustName("ns."): {2, 3, 1}, "": {4, 2, 3, 1}} {
		var got []uint32
		for _, k := range Choose(rdatas, server) {
			got = append(got, k.ID)
			if must(k.Encapsulate()).response != ChaCha20Poly1305 {
				t.Errorf("key %d: not the first supported response scheme", k.ID)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("server %q: got %v, want %v", server, got, want)
		}
	}
	if n := len(Choose(slices.Repeat(rdatas, 50), "")); n != maxChoices {
		t.Errorf("%d choices", n)
	}
}

func TestSmallOrderPointsAreThoseThatECDHRefuses(t *testing.T) {
	private := must(ecdh.X25519().GenerateKey(nil))
	for _, text := range []string{
		"01" + strings.Repeat("00", 31), "02" + strings.Repeat("00", 31), strings.Repeat("00", 31) + "80",
		"e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800",
		"5f9c95bca3508c24b1d0b1559c83ef5b04445cc4581c8e86d8224eddd09f1157",
		"ec" + strings.Repeat("ff", 31), "ed" + strings.Repeat("ff", 31), "ee" + strings.Repeat("ff", 31), "ef" + strings.Repeat("ff", 31),
	} {
		point := must(hex.DecodeString(text))
		if _, err := private.ECDH(must(ecdh.X25519().NewPublicKey(point))); hasSmallOrder([32]byte(point)) != (err != nil) {
			t.Errorf("%s: ECDH says %v", text, err)
		}
	}
}

func TestPatterns(t *testing.T) {
	for _, tc := range []struct {
		pattern, server string
		want            bool
	}{
		{".", "ns.example", true},
		{"*", "ns.example", true},
		{"NS1.Example", "ns1.example", true},
		{"ns1.example", "ns1.example.org", false},
		{"ns*.example.com", "ns.example.com", true},
		{"ns*.example.com", "ns1.foobar.example.com", true},
		{"ns*.example.com", "dns1.example.com", false},
		{"ns*.foo*bar.example.com", "ns1.foo.x.bar.example.com", true},
		{"*.example", "example", false},
		{"*.example", `ns\.example`, false},
		{"ab*ba", "aba", false},
		{strings.Repeat("*a.", 60) + "*b", strings.Repeat("a.", 120) + "c", false},
	} {
		if got := (&NSK{Servers: dnswire.MustName(tc.pattern)}).serves(dnswire.MustName(tc.server)); got != tc.want {
			t.Errorf("%s for %s: %v", tc.pattern, tc.server, got)
		}
	}
}

func TestTextForms(t *testing.T) {
	const want = "356e4694" + "0a00" + "034e732a076578616d706c6500" + "0001" + "0006" + "736563726574" + "0002" + "80018001"
	for _, text := range []string{
		"example. 86400 IN NSK (896419476 ; identifier\n 10 Ns*.example 1\n \"c2Vj\n   cmV0\" ; key\n 32769 aes-256\n)",
		"nsk nsk 896419476 10 Ns*.example. RSAES-2048-OAEP c2Vj cmV0 AES-256 32769",
		fmt.Sprintf(`example. IN TYPE65358 \# %d %s %s`, len(want)/2, want[:10], want[10:]),
	} {
		fields, _ := nskFields(fieldsOf(text))
		if got, err := ParseNSKText(fields); hex.EncodeToString(got) != want {
			t.Errorf("%s: got %x, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"1 2 . x25519 AAAA aes-512": "no such cipher",
		"1 2 . x448 AAAA aes-256":   "unknown scheme",
		"1 256 . x25519 AAAA":       "priority",
		"-1 2 . x25519 AAAA":        "identifier",
		"1 2 a..b x25519 AAAA":      "not a domain name",
		"1 2 . x25519 A!AA":         "base64",
		`\# 3 0102`:                 "cut short",
		"1 2":                       "takes an identifier",
	} {
		if _, err := ParseNSKText(strings.Fields(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func FuzzNSK(f *testing.F) {
	for _, v := range vectors() {
		f.Add([]byte(v.RDATA))
	}
	f.Add([]byte("\x00\x00\x00\x01\x02\xff\x02N*\x00\x00\xf1\x00\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, rdata []byte) {
		Choose([][]byte{rdata}, Zone)
		k, err := ParseNSK(rdata)
		if err != nil {
			return
		}
		if !bytes.Equal(k.RDATA(), rdata) {
			t.Error("the bytes as received have changed")
		}
		if again, err := ParseNSKText(fieldsOf(k.String())); !bytes.Equal(again, k.encode(k.Servers)) {
			t.Errorf("%s reads back as %x, %v", k, again, err)
		}
	})
}

func FuzzFiles(f *testing.F) {
	f.Add(must(os.ReadFile("testdata/x25519.v1.nsk")))
	f.Add(must(os.ReadFile("testdata/x25519.record")))
	f.Fuzz(func(t *testing.T, text []byte) {
		if rdatas, err := parseRecords(string(text)); err == nil && len(Choose(rdatas, "")) == 0 {
			t.Error("accepted a file with no usable key")
		}
		if k, err := parseKeyFile(text); err == nil {
			must(receive(k, must(must(k.NSK().Encapsulate()).Seal(sampleQuery(), Method2)).Query()))
		}
	})
}

func fieldsOf(record string) []string {
	for e, err := range zonetext.Entries(record) {
		return must(e, err).Fields
	}
	return nil
}

func TestVersion1KeyFilesOpen(t *testing.T) {
	for _, name := range []string{"testdata/x25519", "testdata/mlkem768-x25519"} {
		if !bytes.Equal(must(ReadKeyFile(name+".v1.nsk")).NSK().RDATA(), must(ReadNSKFile(name + ".record"))[0]) {
			t.Errorf("%s: the key and the record differ", name)
		}
	}
}

func TestKeyFilesArePrivateAndNeverOverwritten(t *testing.T) {
	dir := t.TempDir()
	path, k := filepath.Join(dir, "key"), must(GenerateKey(X25519, 1, ""))
	if err := k.WriteFile(path); err != nil {
		t.Fatal(err)
	}
	if err := sampleKey().WriteFile(path); !errors.Is(err, fs.ErrExist) {
		t.Errorf("second write: %v", err)
	}
	private := must(os.Stat(path)).Mode() == 0o600 || runtime.GOOS == "windows" // where atomicfile's tests read the access list
	if !private || len(must(os.ReadDir(dir))) != 1 || must(ReadKeyFile(path)).NSK().ID != k.NSK().ID {
		t.Error("wrong mode, a stray file, or another key")
	}
}

func TestWrongFilesAreExplained(t *testing.T) {
	key, record := string(must(os.ReadFile("testdata/x25519.v1.nsk"))), string(must(os.ReadFile("testdata/x25519.record")))
	asKey := func(text string) error { _, err := parseKeyFile([]byte(text)); return err }
	asRecords := func(text string) error { _, err := parseRecords(text); return err }
	_, mismatch := newPrivateKey(vectors()[0].PKCS8, vectors()[1].RDATA)
	for want, err := range map[string]error{
		"not an NSK private key": asKey(record),
		`version "2"`:            asKey(strings.Replace(key, "Version: 1", "Version: 2", 1)),
		"damaged":                asKey(key[:len(key)-40]),
		"more than one key":      asKey(key + key),
		"does not belong":        mismatch,
		"this is a private key":  asRecords(key),
		"no NSK record":          asRecords("a. 60 IN A 192.0.2.1\na. RRSIG TYPE65358 13 1"),
		"line 2: the key data":   asRecords("\na. NSK 1 1 . x25519 AAAA aes-256"),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
