package daemon

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go/http3"

	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/net/transport"
)

const (
	phoneToken = "0123456789abcdef-phone"
	wrongToken = "0123456789abcdef-wrong"
)

// tokenSettings has a view for this host's address ahead of that for the token.
func tokenSettings(token string, set ...string) []string {
	return append([]string{
		"listen={dns: 127.0.0.1:0, tls: 127.0.0.1:0, https: 127.0.0.1:0, http: 127.0.0.1:0, quic: 127.0.0.1:0}",
		"tls={certificate: $DIR/own.crt, key: $DIR/own.key}", "log.queries=true",
		"views=[{name: home, clients: local, local: {records: ['localhost. A 192.0.2.1']}}," +
			"{name: phone, tokens: " + token + ", local: {records: ['localhost. A 192.0.2.2']}}]",
	}, set...)
}

// A tokenClient keeps its connections open.
type tokenClient struct {
	*rig
	client *transport.Client
}

func newTokenClient(r *rig, roots *x509.CertPool) tokenClient {
	client := transport.New(transport.Config{RootCAs: roots})
	r.Cleanup(client.Close)
	return tokenClient{r, client}
}

func (c tokenClient) ask(protocol transport.Protocol, label, path string) string {
	kind := map[transport.Protocol]string{transport.TLS: "tls", transport.HTTPS: "https", transport.QUIC: "quic"}[protocol]
	to := transport.Endpoint{Protocol: protocol, Addr: netip.MustParseAddrPort(c.address(kind)), ServerName: label + ".dns.example", Path: "/dns-query" + path}
	wire, err := c.client.Exchange(to, localhostQuery(c.rig), testTimeout, func([]byte) bool { return true })
	c.must(err)
	var reply dns.Msg
	c.must(reply.Unpack(wire))
	if len(reply.Answer) == 0 {
		return dns.RcodeToString[reply.Rcode]
	}
	return dns.Field(reply.Answer[0], 1)
}

func (c tokenClient) wantEveryWay(token, want string) {
	c.Helper()
	for way, got := range map[string]string{
		"TLS": c.ask(transport.TLS, token, ""), "QUIC": c.ask(transport.QUIC, token, ""), "HTTPS": c.ask(transport.HTTPS, token, ""),
		"path":                  c.ask(transport.HTTPS, "www", "/"+token),
		"path, at a long name":  c.ask(transport.HTTPS, wrongToken, "/"+token+"/"),
		"name, at a wrong path": c.ask(transport.HTTPS, token, "/"+wrongToken),
	} {
		if got != want {
			c.Errorf("%s by %s: got %s, want %s", token, way, got, want)
		}
	}
}

func TestATokenPicksItsViewAndAdmits(t *testing.T) {
	r := newRig(t)
	_, roots := r.certify("own", "*.dns.example")
	c := newTokenClient(r.start(tokenSettings(phoneToken)...), roots)
	c.wantEveryWay(phoneToken, "192.0.2.2")
	c.wantEveryWay(strings.ToUpper(phoneToken), "192.0.2.2")
	c.wantEveryWay(wrongToken, "192.0.2.1")

	r.must(r.Reload(r.settings(tokenSettings(phoneToken, "access={allow: 10.0.0.0/8, deny: 198.51.100.0/24}")...)))
	c.wantEveryWay(phoneToken, "192.0.2.2")
	c.wantEveryWay(wrongToken, "REFUSED")
	r.contains(r.postTo("/dns-query/"+phoneToken, "127.0.0.1", "203.0.113.1"), "NOERROR")
	r.contains(r.postTo("/dns-query/"+phoneToken, "127.0.0.1", "198.51.100.1"), "REFUSED")
	r.contains(r.postTo("/dns-query/"+phoneToken+"/more", "127.0.0.1", ""), "404")

	var printed strings.Builder
	r.must(config.Print(&printed, r.controller.state().config.settings))
	request := admin.TraceRequest{Question: reverseQuestion(netip.IPv6Loopback()), Client: netip.IPv6Loopback(), Record: true}
	shown := fmt.Sprint(printed.String(), r.logs.All(), r.Status(), ctl(r, admin.TraceName, request))
	if strings.Contains(shown, phoneToken[:16]) {
		t.Errorf("the token is in %s", shown)
	}

	r.must(r.Reload(r.settings(tokenSettings(phoneToken, "access={allow: 10.0.0.0/8, deny: local}")...)))
	c.wantEveryWay(phoneToken, "REFUSED")
	r.must(r.Reload(r.settings(tokenSettings("0123456789abcdef-other", "access.allow=10.0.0.0/8")...)))
	c.wantEveryWay(phoneToken, "REFUSED")
}

func TestTokensAndAccessHoldOverHTTP3(t *testing.T) {
	r := newRig(t)
	_, roots := r.certify("own", "*.dns.example")
	r.start(tokenSettings(phoneToken, "listen.http3=127.0.0.1:0", "access.allow=10.0.0.0/8")...)
	client := &http3.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, ServerName: "www.dns.example"}}
	defer client.Close()
	for token, want := range map[string]string{phoneToken: "192.0.2.2", wrongToken: "REFUSED"} {
		resp, err := (&http.Client{Transport: client}).Post("https://"+r.address("http3")+"/dns-query/"+token, transport.MediaType, bytes.NewReader(localhostQuery(r)))
		r.must(err)
		wire, err := io.ReadAll(resp.Body)
		var reply dns.Msg
		r.must(errors.Join(err, resp.Body.Close(), reply.Unpack(wire)))
		r.contains(reply.String(), want)
	}
}

func TestALookupOfATokensNameLeavesNoRecordOfIt(t *testing.T) {
	r := newRig(t).start("views=[{name: phone, tokens: "+phoneToken+"}]", "log.queries=true", "dnstap.file=$DIR/tap")
	r.want(strings.ToUpper(phoneToken)+".plain.example.", "192.0.2.81")
	r.lookUp("_dns." + phoneToken + ".plain.example.")
	top := ctl(r, admin.ShowTop, 10)
	r.Close()
	tap, err := os.ReadFile(r.path("tap"))
	r.must(err)
	shown := strings.ToLower(fmt.Sprint(top, string(tap)))
	for _, entry := range r.logs.All() {
		shown += fmt.Sprint(entry.ContextMap())
	}
	r.contains(shown, "_dns.hidden.plain.example")
	if strings.Contains(shown, phoneToken) {
		t.Errorf("the token is in %q", shown)
	}
}

func TestATokenHoldsOnlyAtItsViewsListeners(t *testing.T) {
	r := newRig(t)
	_, roots := r.certify("own", "*.dns.example")
	r.start(tokenSettings(phoneToken, "listen.tls=127.0.0.2:0", "access.allow=10.0.0.0/8",
		"views=[{name: phone, tokens: "+phoneToken+", listeners: 127.0.0.2}]")...)
	c := newTokenClient(r, roots)
	r.contains(c.ask(transport.TLS, phoneToken, ""), "127.0.0.1")
	r.contains(c.ask(transport.QUIC, phoneToken, ""), "REFUSED")
}
