package demo

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/internal/zone"
)

const (
	anchorFile   = "root.ds"
	settingsFile = "sotto.yaml"
)

// offerExamples prints the commands that point the programs in examples/ at the testbed. They
// forward to its resolver, since the authorities' addresses mean nothing outside this process, and
// validate for themselves.
func (p presenter) offerExamples() {
	dir, second, err := p.testbed.writeFiles()
	if err != nil {
		p.out.line("\nThe files for the examples of docs/library.md cannot be written: %v", err)
		return
	}
	flags := fmt.Sprintf("-forwarder %s -anchor %s", p.testbed.addr, shellWord(filepath.Join(dir, anchorFile)))
	web := &p.testbed.website
	p.out.heading("Or run the examples of docs/library.md:")
	p.out.line("   go run ./httpclient %s http://%s:%d/", flags, webName, web.httpPort)
	p.out.line("   go run ./httpclient %s http://www.mismatch.example:%d/  # bogus", flags, web.httpPort)
	p.out.line("   go run ./dane %s %s:%d", flags, webName, web.tlsPort)
	p.out.line("   go run ./dane %s impostor.clinic.example:%d  # the wrong key", flags, web.tlsPort)
	p.out.line("   go run ./hooks serve -c %s  # answers on %s", shellWord(filepath.Join(dir, settingsFile)), second)
}

func shellWord(path string) string {
	if strings.ContainsAny(path, " '&();") {
		return `"` + path + `"`
	}
	return path
}

// writeFiles puts the trust anchor, and the settings of a second resolver at a free port, in a folder
// that lasts as long as the testbed.
func (t *testbed) writeFiles() (dir string, second netip.AddrPort, err error) {
	dir, err = os.MkdirTemp("", "sotto-demo-")
	if err != nil {
		return "", second, err
	}
	t.closers = append(t.closers, func() { os.RemoveAll(dir) })
	spare, err := listener.Listen(listener.Config{Addresses: []listener.Address{{Addr: anyPort()}}})
	if err != nil {
		return "", second, err
	}
	second = spare.Addresses()[0].Addr
	spare.Close()
	settings := fmt.Sprintf(`listen:
  dns: [%q]
control-socket: %q
forward:
  - {zone: ., to: [%q]}
dnssec:
  trust-anchor-files: [%q]
`, second, filepath.Join(dir, "ctl"), t.addr, filepath.Join(dir, anchorFile))
	return dir, second, errors.Join(
		os.WriteFile(filepath.Join(dir, anchorFile), []byte(zone.Format(t.sites.siteOf(dnswire.Root).ds)), 0o644),
		os.WriteFile(filepath.Join(dir, settingsFile), []byte(settings), 0o644),
	)
}
