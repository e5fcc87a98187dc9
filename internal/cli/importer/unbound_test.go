package importer

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/diff"
	"github.com/rogpeppe/go-internal/txtar"

	"github.com/sottodns/sotto/internal/testnet/memnet"
)

// importUnbound writes files and a certificate to a folder, for which DIR stands, and imports the first.
func importUnbound(t *testing.T, files ...txtar.File) (Result, error) {
	dir := t.TempDir()
	pair, _ := memnet.Certificate(t, "dns.example")
	key, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	must(t, err)
	all := &txtar.Archive{Files: []txtar.File{
		{Name: "dns.crt", Data: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]})},
		{Name: "dns.key", Data: pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})},
	}}
	for _, f := range files {
		all.Files = append(all.Files, file(f.Name, strings.ReplaceAll(string(f.Data), "DIR", dir)))
	}
	must(t, txtar.Write(all, dir))
	result, err := ImportFile(t.Context(), filepath.Join(dir, files[0].Name), all.Files[2].Data)
	if err == nil {
		check(t, result)
	}
	result.YAML = bytes.ReplaceAll(result.YAML, []byte(dir), []byte("DIR"))
	return result, err
}

func TestUnboundSamples(t *testing.T) {
	for _, name := range []string{"isp", "home"} {
		t.Run(name, func(t *testing.T) {
			path := "testdata/unbound/" + name + ".txtar"
			all, err := txtar.ParseFile(path)
			must(t, err)
			result, err := importUnbound(t, all.Files...)
			must(t, err)
			want := &all.Files[len(all.Files)-1]
			if *update {
				want.Data = result.YAML
				must(t, os.WriteFile(path, txtar.Format(all), 0o600))
			}
			if !bytes.Equal(result.YAML, want.Data) || bytes.Contains(result.YAML, []byte("SECRET")) {
				t.Errorf("if this is meant, and shows no secret, run with -update:\n%s", diff.Diff("want", want.Data, "got", result.YAML))
			}
		})
	}
}

func TestUnboundSmallCases(t *testing.T) {
	for _, tc := range []struct{ name, files, want string }{
		{"no lines", "server:port:54 access-control:\n fd00::/8\n allow", "- fd00::/8"},
		{"a chroot", "server: chroot: DIR/jail directory: /etc include: a.conf\n-- jail/etc/a.conf --\nport: 54", "127.0.0.1:54"},
		{"braces", "server: include: '{a,b}.conf'\n-- b.conf --\nport: 54", "127.0.0.1:54"},
		{"an include goes on with its clause", "forward-zone: name: a include: b.conf\n-- b.conf --\nforward-addr: 10.0.0.1", "- 10.0.0.1"},
		{"a missing include", "server: include: a.conf", "not carried: unbound.conf:1: include: a.conf: there is no such file"},
		{"a cycle", "server: include: a.conf\n-- a.conf --\n\ninclude: unbound.conf", "a.conf:2: "},
		{"an open quote", "server:\nidentity: \"a\nport: 54", "unbound.conf:2: identity lacks a value, or a quote"},
		{"a curly quote", "server:\nidentity: “a”", "unbound.conf:2: this line holds a curly quote"},
		{"a newer option", "server: novel: a SECRET port: 54", "not carried: unbound.conf:1: novel: sotto has no such setting"},
		{"no certificate", "server: interface: ::1@853 tls-service-key: k tls-service-pem: c", "not carried: the interface [::1]:853"},
		{"a size in bytes", "server: msg-cache-size: 2147483648 rrset-cache-size: 4G", "size: 6144MiB"},
		{"a named interface", "server: interface: eth0", "not carried: interface: eth0"},
		{"a bad zone file", "server: rpz: name: a zonefile: z\n-- z --\nnonsense", "not carried: unbound.conf:1: rpz a"},
		{"a private zone without an anchor", "forward-zone: name: lan forward-addr: 10.0.0.1", "validate: false"},
		{"an empty name is no anchor", `server: trust-anchor-file: ""`, "the lack of a trust anchor"},
		{"all but one zone", "server: local-zone: . refuse local-zone: a.example transparent", "allow:\n    - a.example\n  deny:\n    - .\n"},
		{"a view by interface", "server: interface: 10.0.0.1 interface-view: 10.0.0.1 v view: name: v local-zone: a static", "listeners:\n      - 10.0.0.1:53"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			result, err := importUnbound(t, txtar.Parse([]byte("-- unbound.conf --\n"+tc.files)).Files...)
			if got := fmt.Sprint(string(result.YAML), err); !strings.Contains(got, tc.want) || strings.Contains(got, "SECRET") {
				t.Errorf("want %q in:\n%s", tc.want, got)
			}
		})
	}
}

func FuzzUnbound(f *testing.F) {
	for _, name := range []string{"isp", "home"} {
		all, err := txtar.ParseFile("testdata/unbound/" + name + ".txtar")
		must(f, err)
		for _, file := range all.Files[:min(3, len(all.Files)-1)] {
			f.Add(bytes.ReplaceAll(file.Data, []byte(`"/`), []byte(`"`)))
		}
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if bytes.Contains(text, []byte("include")) && bytes.Count(text, []byte("*")) > 1 { // it would search this host
			return
		}
		fuzzed(t, func(d *draft) error { d.path = "testdata/unbound/-"; return readUnbound(d, text) })
	})
}
