package compatibility

import (
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/sottodns/sotto/internal/cli"
)

const reverseZone = "0.0.127.in-addr.arpa"

// authSettings give an authority one of each thing that it has metrics for.
const authSettings = `listen: {dns: 127.0.0.1:0, admin: 127.0.0.1:0}
log: {format: json}
backend: %q
dnsenc: {key-files: key.nsk}
zones: [{name: %s, file: signed.zone}]`

func (d description) authAdmin(backend resolver) {
	address := d.startAuthority(backend.address("dns"))
	for _, route := range d.inSource("internal/cli/auth_admin.go", `"GET (/[^" ]*)"`) {
		response, err := http.Get("http://" + address + route[1])
		check(d.T, err)
		body, err := io.ReadAll(response.Body)
		check(d.T, err)
		response.Body.Close()
		mediaType, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
		d.addf("route auth admin GET %s gives %d %s", route[1], response.StatusCode, mediaType)
		d.metricsIn(string(body))
	}
}

// startAuthority runs `sotto auth` until the test ends, and returns its admin address.
func (d description) startAuthority(backend string) string {
	dir := d.TempDir()
	path := func(name string) string { return filepath.Join(dir, name) }
	record := d.sotto("keygen", "nsk", "-o", path("key.nsk"), "127.0.0.1")
	check(d.T, os.WriteFile(path("zone"), []byte("$TTL 1h\n@ SOA . . 1 1h 1h 1w 1h\n@ NS ns.example.\n"+record), 0o600))
	check(d.T, os.WriteFile(path("auth.yaml"), fmt.Appendf(nil, authSettings, backend, reverseZone), 0o600))
	key := strings.TrimSpace(d.sotto("keygen", "dnssec", "--ksk", "-d", dir, reverseZone))
	d.sotto("sign", "--origin", reverseZone, "--key", key, "-o", path("signed.zone"), path("zone"))

	log, logWriter := io.Pipe()
	auth := cli.NewRoot()
	auth.SetArgs([]string{"auth", "-c", path("auth.yaml")})
	auth.SetErr(logWriter)
	var running sync.WaitGroup
	d.Cleanup(running.Wait)
	running.Go(func() { logWriter.CloseWithError(auth.ExecuteContext(d.Context())) })
	defer log.Close()
	for lines := json.NewDecoder(log); ; {
		var line struct{ Kind, Address string }
		check(d.T, lines.Decode(&line))
		if line.Kind == "admin" {
			return line.Address
		}
	}
}

// sotto runs a command, and returns its output.
func (d description) sotto(args ...string) string {
	var out strings.Builder
	root := cli.NewRoot()
	root.SetArgs(args)
	root.SetOut(&out)
	root.SetErr(io.Discard)
	check(d.T, root.ExecuteContext(d.Context()))
	return out.String()
}
