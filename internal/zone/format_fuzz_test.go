package zone_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
)

// FuzzFormat checks that any record is one line of plain ASCII, which never reads back as another.
func FuzzFormat(f *testing.F) {
	for set := range example().All() {
		f.Add([]byte(set.Name), set.Type, set.Data[0])
	}
	for _, data := range []string{`TXT "\027[2J\010" "\255"`, `CAA 0 a "b"`, `URI 1 1 "a"`, `HTTPS 1 . alpn=h2 dohpath=/a key9=b`, `NAPTR 1 1 "a" "b" "c" d`, `HINFO a b`} {
		set := record("a 1 " + data)
		f.Add([]byte("\x04$\n\x1b;\x00"), set.Type, set.Data[0])
	}
	f.Fuzz(func(t *testing.T, wire []byte, rrtype uint16, rdata []byte) {
		owner, _, ok := dnswire.CutName(wire)
		if !ok || len(rdata) > 0xFFFF {
			return
		}
		line := strings.TrimSuffix(zone.Format(dnswire.RRset{Name: owner, Type: rrtype, Data: [][]byte{rdata}}), "\n")
		if strings.Count(line, "\t") != 4 || strings.ContainsFunc(line, func(r rune) bool { return r < ' ' && r != '\t' || r > '~' }) {
			t.Errorf("%q is not safe to print", line)
		}
		if sets, err := zone.Records(line, origin); err == nil && (len(sets) != 1 || sets[0].Name != owner || !bytes.Equal(sets[0].Data[0], rdata)) {
			t.Errorf("%q reads back as %v", line, sets)
		}
	})
}
