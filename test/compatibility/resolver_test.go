package compatibility

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"mime"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon"
	"github.com/sottodns/sotto/internal/testnet/daemontest"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
	"github.com/sottodns/sotto/internal/testnet/memnet"
)

const settings = `listen: {dns: 127.0.0.1:0, http: 127.0.0.1:0, https: 127.0.0.1:0, admin: 127.0.0.1:0}
tls: {certificate: tls.crt, key: tls.key}
state-dir: state
history: {keep: 1h}
page: {site-broken: true}
control-socket: ctl.sock`

// A resolver serves on loopback, and has its upstream world in memory.
type resolver struct {
	*daemon.Daemon
	t     *testing.T
	roots *x509.CertPool
}

func startResolver(t *testing.T) resolver {
	dir, err := os.MkdirTemp("", "sotto") // the path of a socket must be short
	check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	pair, roots := memnet.Certificate(t, "127.0.0.1")
	key, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	check(t, err)
	for name, text := range map[string][]byte{
		"sotto.yaml": []byte(settings),
		"tls.crt":    pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]}),
		"tls.key":    pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
	} {
		check(t, os.WriteFile(filepath.Join(dir, name), text, 0o600))
	}
	cfg, err := config.Load(config.Sources{File: filepath.Join(dir, "sotto.yaml")})
	check(t, err)
	d, err := daemon.New(cfg, daemontest.In(dnstest.Start(t, dnstest.Parse([]byte("-- zone example. --\nwww A 192.0.2.1\n")))))
	check(t, err)
	t.Cleanup(d.Close)
	check(t, d.Start())
	return resolver{d, t, roots}
}

type request struct{ method, path, mediaType, body string }

type reply struct {
	status    int
	mediaType string
	body      []byte
}

// address returns that of the listener that has this key under listen, or of "control".
func (r resolver) address(listener string) string {
	for _, endpoint := range r.Status().Listening {
		if endpoint.Kind == listener {
			return endpoint.Address
		}
	}
	return ""
}

func (r resolver) send(listener string, req request) reply {
	scheme, network, address := "http", "tcp", r.address(listener)
	switch listener {
	case "https":
		scheme = "https"
	case "control":
		network = "unix"
	}
	carrier := &http.Transport{
		DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: r.roots},
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, address)
		},
	}
	sent, err := http.NewRequestWithContext(r.t.Context(), req.method, scheme+"://127.0.0.1"+req.path, strings.NewReader(req.body))
	check(r.t, err)
	sent.Header.Set("Content-Type", req.mediaType)
	response, err := carrier.RoundTrip(sent)
	check(r.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(r.t, err)
	mediaType, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
	return reply{response.StatusCode, mediaType, body}
}
