package config

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/txtar"
	"pgregory.net/rapid"
)

// loadFiles loads sotto.yaml, which is an archive's comment, from a folder whose name looks like a pattern.
func loadFiles(t *testing.T, archive string, set ...string) (c *Config, dir string, err error) {
	dir = filepath.Join(t.TempDir(), "[a]*")
	a := txtar.Parse([]byte(archive))
	a.Files = append(a.Files, txtar.File{Name: "sotto.yaml", Data: a.Comment})
	if err := txtar.Write(a, dir); err != nil {
		t.Fatal(err)
	}
	c, err = Load(Sources{File: filepath.Join(dir, "sotto.yaml"), Set: set})
	return c, dir + "/", err
}

func TestSettingsInSeveralFiles(t *testing.T) {
	for _, tc := range []struct{ name, files, key, want string }{
		{"lists are joined in order", "include: [d/*.yaml, a.yaml]\naccess: {allow: 10.0.0.1}\n-- a.yaml --\naccess: {allow: 10.0.0.4}\n-- d/2.yaml --\naccess: {allow: 10.0.0.3}\n-- d/1.yaml --\naccess: {allow: 10.0.0.2}\n-- d/.#1.yaml --\n?\n",
			"access.allow", "[10.0.0.1 10.0.0.2 10.0.0.3 10.0.0.4]"},
		{"the default is replaced", "include: a.yaml\n-- a.yaml --\naccess: {allow: private}\n", "access.allow", "[private]"},
		{"paths count from their file", "include: d/a.yaml\nlocal: {hosts: h}\n-- d/a.yaml --\ninclude: b.yaml\n-- d/b.yaml --\nlocal: {hosts: h}\n", "local.hosts", "[h d/h]"},
		{"a file is read once", "include: [a.yaml, '*.yaml', '*.none']\nblock: {deny: a}\n-- a.yaml --\nblock: {deny: b}\n", "block.deny", "[a. b.]"},
		{"values may agree", "include: a.yaml\ncache: {size: 1GiB}\n-- a.yaml --\ncache: {size: 1024MiB}\n", "cache.size", "1GiB"},
		{"values may not differ", "include: a.yaml\ndnsenc: {relay: true}\n-- a.yaml --\n\ndnsenc: {relay: false}\n", "", "a.yaml:2: dnsenc.relay: has another value at sotto.yaml:2; remove one of the two"},
		{"a conflict names its file", "include: a.yaml\nforward: {zone: a, to: 10.0.0.1}\n-- a.yaml --\n\n\nforward: {zone: a, to: 10.0.0.2}\n", "", "a.yaml:3: forward[1]: the zone a. has an earlier entry; join the two"},
		{"a cycle", "include: a.yaml\n-- a.yaml --\n\ninclude: sotto.yaml\n", "", "a.yaml:2: include[0]: sotto.yaml includes itself, by way of this line; remove it"},
		{"a missing file", "include:\n- a.yaml\n- b.yaml\n-- a.yaml --\ninclude: [c.yaml, c.yaml]\n-- c.yaml --\n", "", "sotto.yaml:3: include[1]: b.yaml: no such file or directory"},
		{"a missing folder", "include: d/*.yaml\n", "", "sotto.yaml:1: include[0]: open d: no such file or directory"},
		{"a joined list has its limit", "include: a.yaml\nlocal: {hosts: [" + strings.Repeat("h,", 1000) + "]}\n-- a.yaml --\nlocal: {hosts: h}\n", "", "a.yaml:1: local.hosts: has 1001 items, and the limit is 1000; join or remove some"},

		{"networks", "access: {allow: [loopback, file:n, {file: n}]}\n-- n --\n\ufeff# ours\r\n 10.0.0.0/8; # all\r\n\r\n::1\r\n", "access.allow", "[loopback 10.0.0.0/8 ::1 10.0.0.0/8 ::1]"},
		{"prefixes", "dns64: {exclude: file:n}\n-- n --\n10.0.0.0/8\n", "dns64.exclude", "[10.0.0.0/8]"},
		{"a netmask", "access: {deny: file:n}\n-- n --\n\n10.0.0.0 255.0.0.0\n", "", `n:2: access.deny: "10.0.0.0 255.0.0.0" is not a network; write one a line, and begin a comment with #`},
		{"no networks", "views: {name: v, clients: file:n}\n-- n --\n\n", "", "sotto.yaml:1: views[0].clients[0]: n is empty; if it is meant to list no network, put a # comment in it"},
	} {
		c, dir, err := loadFiles(t, tc.files)
		got := fmt.Sprint(err)
		if err == nil && tc.key != "" {
			got = valueOf(c, tc.key)
		}
		got = strings.ReplaceAll(got, dir, "")
		if got != tc.want {
			t.Errorf("%s:\n got %s\nwant %s", tc.name, got, tc.want)
		}
	}
}

func TestAFlagReplacesAJoinedList(t *testing.T) {
	c, _, err := loadFiles(t, "include: a.yaml\n-- a.yaml --\naccess: {allow: private}\n", "access.allow=10.0.0.1")
	if err != nil || valueOf(c, "access.allow") != "[10.0.0.1]" || filepath.Base(c.File()) != "sotto.yaml" {
		t.Errorf("got %v, %v", c, err)
	}
	if _, err := Load(Sources{Set: []string{"include=a.yaml"}}); err == nil {
		t.Error("an include in a flag was passed over")
	}
}

func TestAFileWithNoNetworksOpensNoView(t *testing.T) {
	c, _, err := loadFiles(t, "views: {name: v, listeners: 127.0.0.1, clients: file:n}\n-- n --\n# none today\n")
	if err != nil || !c.Views[0].NamesClients() {
		t.Errorf("got %v, %v", c, err)
	}
}

func TestAFileOfNetworksLosesNoLine(t *testing.T) {
	path := filepath.Join(t.TempDir(), "n")
	rapid.Check(t, func(t *rapid.T) {
		var text string
		var want []string
		for _, n := range rapid.SliceOfN(rapid.Uint8(), 1, 20).Draw(t, "networks") {
			want = append(want, netip.PrefixFrom(netip.AddrFrom4([4]byte{n}), 8).String())
			text += want[len(want)-1] + rapid.StringMatching(`[ \t,;]{0,2}(#[ -~]{0,9})?(\n|\r\n|\r){1,2}`).Draw(t, "end")
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if c, err := Load(Sources{Allow: []string{"file:" + path}}); err != nil || !slices.Equal(c.Access.Allow, want) {
			t.Fatalf("%q: got %v, %v", text, c, err)
		}
	})
}
