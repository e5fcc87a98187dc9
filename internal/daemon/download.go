package daemon

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/background"
)

const connectTimeout = 10 * time.Second

// A hostDialer connects to the hosts of blocklists and zones. It resolves their names in this process, since the
// system's resolver may be this one, and not listening yet.
type hostDialer struct {
	queryPath *queryPath
	log       *zap.Logger
}

func (h hostDialer) httpClient(roots *x509.CertPool) *http.Client {
	return &http.Client{Transport: &http.Transport{
		Proxy: http.ProxyFromEnvironment, DialContext: h.dial, ForceAttemptHTTP2: true, DisableKeepAlives: true,
		TLSClientConfig: &tls.Config{RootCAs: roots}, TLSHandshakeTimeout: connectTimeout,
	}}
}

// dial runs on a goroutine of net/http's, where nothing else would stop a panic.
func (h hostDialer) dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	panicked := background.Run(h.log, func() { conn, err = h.resolveAndDial(ctx, network, address) })
	return conn, cmp.Or(panicked, err)
}

func (h hostDialer) resolveAndDial(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: connectTimeout}
	host, port, err := net.SplitHostPort(address)
	if err != nil || net.ParseIP(host) != nil {
		return dialer.DialContext(ctx, network, address)
	}
	var failures []error
	for _, qtype := range [...]uint16{dns.TypeA, dns.TypeAAAA} {
		records, err := h.lookUp(ctx, host, qtype)
		failures = append(failures, err)
		for _, rr := range records {
			if rr.Header().Rrtype == qtype {
				conn, err := dialer.DialContext(ctx, network, net.JoinHostPort(dns.Field(rr, 1), port))
				if err == nil {
					return conn, nil
				}
				failures = append(failures, err)
			}
		}
	}
	return nil, cmp.Or(errors.Join(failures...), fmt.Errorf("%s has no address", host))
}

// lookUp heeds local names, and passes by the blocklists, which may list their own host.
func (h hostDialer) lookUp(ctx context.Context, host string, qtype uint16) (records []dns.RR, err error) {
	name, err := dnswire.ParseName(host)
	if err != nil {
		return nil, err
	}
	if local, ok := h.queryPath.server.Settings().Policy.Before(dnswire.Question{Name: name, Type: qtype}); ok && !local.Blocked {
		if local.Follow == "" {
			for _, set := range local.Answer {
				records = append(records, set.RRs()...)
			}
			return records, nil
		}
		name = local.Follow
	}
	result, err := h.queryPath.resolver.Resolve(ctx, name.String(), qtype)
	if err != nil {
		return nil, err
	}
	return result.Answer, nil
}
