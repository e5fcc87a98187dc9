package upstream

import (
	"net/netip"
	"time"

	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/infra"
	"github.com/sottodns/sotto/internal/sys/background"
	"github.com/sottodns/sotto/internal/sys/openfiles"
)

// Unilateral probing for encrypted transports (RFC 9539).
const (
	encryptedPort   = 853
	probeTimeout    = 4 * time.Second
	pingTimeout     = 2 * time.Second
	probesAtOnce    = 4
	probesPerSecond = 5
)

func encrypted(addr netip.AddrPort, protocol transport.Protocol) transport.Endpoint {
	return transport.Endpoint{Protocol: protocol, Addr: netip.AddrPortFrom(addr.Addr(), encryptedPort), Unverified: true}
}

func (x *Exchange) upgrades() bool {
	return x.query.Upgrade && x.known.Encryption.Encrypted() && !x.client.Infra.Port53Only(x.query.Subject(), x.start)
}

// upgraded asks over the encrypted transport that the server is known to have, or else in clear text.
// Such a transport authenticates no one, so its failure is no reason to fail the query. It is held
// against the transport only if port 53 then does better.
func (x *Exchange) upgraded() (Reply, error) {
	q := x.query
	var failure error
	if first := x.try.attempt.to; first.Unverified {
		reply, err := x.plain()
		if err == nil {
			x.server.LearnEncryption(first.Protocol, time.Now())
			return reply, nil
		}
		failure = err
		x.preparePlain(firstAttempt(q, &x.known, q.To))
	}
	reply, err := x.plain()
	switch {
	case err != nil:
	case !x.known.EncryptionKnown && !q.Probe: // a server that has only been probed may never be asked
		x.client.probe(x.server, q.To.Addr)
	case failure != nil && !q.Probe && !openfiles.Exhausted(failure):
		x.client.Infra.LearnEncryptionFailed(x.server, q.Subject(), time.Now())
	}
	return reply, err
}

// probe looks for an encrypted transport in the background. If too many probes are under way, it
// leaves the matter to a later query.
func (c *Client) probe(s *infra.Server, addr netip.AddrPort) {
	if c.probeRate.Tokens() < 1 {
		return
	}
	select {
	case c.probeSlots <- struct{}{}:
	default:
		return
	}
	if !s.BeginEncryptionProbe(4*probeTimeout, time.Now()) { // another exchange has seen to it
		<-c.probeSlots
		return
	}
	c.probeRate.Reserve()
	c.probes.Go(func() {
		defer func() { <-c.probeSlots }()
		found, conclusive := transport.UDP, true
		_ = background.Run(c.log, func() { found, conclusive = c.findEncryption(addr) }) // a panic counts as finding nothing
		if conclusive {
			s.LearnEncryption(found, time.Now())
		}
	})
}

// findEncryption tries TLS, and then QUIC. It returns UDP if neither is there.
func (c *Client) findEncryption(addr netip.AddrPort) (found transport.Protocol, conclusive bool) {
	err := c.transport.Connect(encrypted(addr, transport.TLS), probeTimeout)
	if err == nil || openfiles.Exhausted(err) {
		return transport.TLS, err == nil
	}
	to := encrypted(addr, transport.QUIC)
	err = c.transport.PingQUIC(to.Addr, pingTimeout)
	if err == nil {
		err = c.transport.Connect(to, probeTimeout)
	}
	if err == nil || openfiles.Exhausted(err) {
		return transport.QUIC, err == nil
	}
	return transport.UDP, true
}
