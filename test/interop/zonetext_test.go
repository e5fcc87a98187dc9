//go:build interop

package interop

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
)

const typesApex = "$ORIGIN Example.\n$TTL 60\n@ SOA ns. admin. 1 1 1 1 1\n@ NS ns.\n"

// describeRecord gives a record in the form in which these tests compare them.
func describeRecord(owner dnswire.Name, rrtype uint16, rdata []byte) string {
	return fmt.Sprintf("%s %d %x", owner, rrtype, rdata)
}

// compiled returns the records that BIND finds in a zone file. It reads BIND's raw format, so that no text
// stands between.
func (b bench) compiled(file string) (records []string) {
	b.Helper()
	b.run("named-compilezone -i none -k ignore -n ignore -m ignore -F raw -o compiled example " + file)
	raw, err := os.ReadFile(filepath.Join(b.dir, "compiled"))
	b.check(err)
	const fileHeader, setHeader = 24, 20
	be := binary.BigEndian
	for raw = raw[fileHeader:]; len(raw) > 0; raw = raw[be.Uint32(raw):] {
		owner, rest, _ := dnswire.CutName(raw[setHeader:be.Uint32(raw)])
		for ; len(rest) > 0; rest = rest[2+be.Uint16(rest):] {
			records = append(records, describeRecord(owner, be.Uint16(raw[6:]), rest[2:2+be.Uint16(rest)]))
		}
	}
	return records
}

// servedRecords returns the records that sotto serves.
func (b bench) servedRecords() (records []string) {
	for line := range strings.Lines(b.run(b.expand(digOurs + "example AXFR +unknownformat +noall +answer +nosplit"))) {
		fields := append(strings.Fields(line), "") // OWNER TTL CLASS1 TYPEn \# LENGTH [HEX]
		records = append(records, strings.ToLower(fields[0]+" "+strings.TrimPrefix(fields[3], "TYPE")+" "+fields[6]))
	}
	return records
}

func (b bench) holdsAll(what string, got, want []string) {
	b.Helper()
	for _, record := range want {
		if !slices.Contains(got, record) {
			b.Errorf("%s lacks %s", what, record)
		}
	}
}

// typeSamples returns the records of the unit tests' table that BIND reads as sotto does, with their bytes.
func typeSamples(b bench) (texts, rdatas []string) {
	table, err := os.ReadFile("../../internal/zone/testdata/types.txt")
	b.check(err)
	for line := range strings.Lines(string(table)) {
		text, want, _ := strings.Cut(line, " =>")
		if line[0] != ';' && len(strings.Fields(want)) < 2 {
			texts, rdatas = append(texts, text), append(rdatas, strings.TrimSpace(want))
		}
	}
	return texts, rdatas
}

func TestEveryTypeAsBIND(t *testing.T) {
	b := newBench(t)
	texts, rdatas := typeSamples(b)
	for _, name := range strings.Fields(b.run("named-rrchecker -T")) {
		sampled := slices.ContainsFunc(texts, func(text string) bool { return strings.HasPrefix(text, name+" ") })
		if !sampled && name != "MD" && name != "MF" { // BIND knows these two, but loads neither
			t.Errorf("BIND knows the type %s, which has no sample", name)
		}
	}

	file, want := typesApex, []string(nil)
	for i, text := range texts {
		rrtype, err := zone.ParseType(strings.Fields(text)[0])
		b.check(err)
		if strings.HasPrefix(text, "SOA ") {
			b.write("soa.zone", "$ORIGIN Example.\n@ 60 "+text+"\n@ NS ns.\n")
			b.holdsAll(text, b.compiled("soa.zone"), []string{"example. 6 " + rdatas[i]})
			continue
		}
		owner := fmt.Sprintf("%032d.example.", i) // which will do for an NSEC3 record too
		file += owner + " " + text + "\n"
		want = append(want, fmt.Sprintf("%s %d %s", owner, rrtype, rdatas[i]))
	}
	b.write("types.zone", file)
	b.holdsAll("BIND's reading", b.compiled("types.zone"), want)

	sets, err := zone.Records(file, dnswire.Root)
	b.check(err)
	written := ""
	for _, set := range sets {
		written += zone.Format(set)
	}
	b.write("written.zone", written)
	b.holdsAll("BIND's reading of what sotto writes", b.compiled("written.zone"), want)

	b.startAuth("zones: [{name: example, file: types.zone, transfer: {allow: [127.0.0.1]}}]")
	want = slices.DeleteFunc(want, func(record string) bool { return strings.Fields(record)[1] == "46" }) // they cover nothing
	b.holdsAll("sotto's transfer", b.servedRecords(), want)
}

func TestGenerateAsBIND(t *testing.T) {
	b := newBench(t)
	file := typesApex + `$GENERATE 1-20/7 a${-1,3} 30 IN A 192.0.2.${10}
$GENERATE 254-257 ${0,7,n}.b${0,0,x} PTR Host${0,4,X}-${0,0,o}.${1,1,N}.c
$GENERATE 1-2 ${0,4,n}c CNAME \$$.a\.b$$
$GENERATE 1-2 d$ LOC "52 $ N 4 E $m"
$GENERATE 1-2 e$ DNSKEY "256 3 ED25519 AQID"
$GENERATE 1-2 f$ NAPTR "$ 0 \"a $\" \"\" \"\" @"
`
	b.write("generate.zone", file)
	sets, err := zone.Records(file, dnswire.Root)
	b.check(err)
	var ours []string
	for _, set := range sets {
		ours = append(ours, describeRecord(set.Name, set.Type, set.Data[0]))
	}
	theirs := b.compiled("generate.zone")
	b.holdsAll("sotto", ours, theirs)
	b.holdsAll("BIND", theirs, ours)
}
