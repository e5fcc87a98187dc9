package cli

import (
	"maps"
	"slices"

	"github.com/sottodns/sotto/internal/auth/authority"
	"github.com/sottodns/sotto/internal/auth/backend"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/serve/cookie"
	"github.com/sottodns/sotto/internal/serve/envelope"
	"github.com/sottodns/sotto/internal/serve/listener"
)

// AuthorityConfig turns auth.yaml into a server's settings. It leaves the clock and the log to the caller,
// and the zone files to the server. warn, if not nil, hears of a certificate file that later turns
// unusable. An error names the line of the setting at fault.
func AuthorityConfig(a *config.Auth, warn func(error)) (cfg authority.Config, err error) {
	cfg = authority.Config{
		Listen: authAddresses(a), Covert: a.Covert.Types,
		Backend:     backend.Server{Addr: a.Backend, ProxyUDP: a.Front.ProxyProtocol != "none", ProxyTCP: a.Front.ProxyProtocol == "all"},
		Front:       authority.Front{Transfer: aclOf(a.Front.Transfer.Allow), Notify: aclOf(a.Front.Notify.Allow), Update: aclOf(a.Front.Update.Allow)},
		ReverseFrom: a.DNSENC.ReverseFrom, OwnAddresses: a.DNSENC.Addresses,
		RateLimit: authority.RateLimit{PerSecond: a.RateLimit.ResponsesPerSecond, Slip: a.RateLimit.Slip},
	}
	cfg.Keys, err = envelope.LoadKeys(a.DNSENC.KeyFiles)
	if err != nil {
		return cfg, a.Errorf("dnsenc.key-files", "%w", err)
	}
	if a.CookieSecretFile != "" {
		cfg.CookieSecrets, err = cookie.ReadSecrets(a.CookieSecretFile)
		if err != nil {
			return cfg, a.Errorf("cookie-secret-file", "%w", err)
		}
	}
	if a.TLS.Certificate != "" {
		cfg.Certificate, err = listener.LoadCertificate(a.TLS.Certificate, a.TLS.Key, warn)
		if err != nil {
			return cfg, a.Errorf("tls.certificate", "%w", err)
		}
	}
	roots, err := config.LoadRootCAs(a.TLS.CAFile)
	if err != nil {
		return cfg, a.Errorf("tls.ca-file", "%w", err)
	}
	credentials, err := config.LoadPeerCredentials(&a.Origins, a.TSIGKeys, roots)
	if err != nil {
		return cfg, err
	}
	cfg.TSIGKeys = slices.Collect(maps.Values(credentials.Keys))
	for _, z := range a.Zones {
		cfg.Zones = append(cfg.Zones, authority.Zone{
			Name: z.Name, File: z.File, Primaries: credentials.Peers(z.Primaries), Notify: credentials.Peers(z.Notify),
			Transfer: aclOf(z.Transfer.Allow), StripCovert: z.Transfer.Covert == "strip", RequireTLS: z.Transfer.RequireTLS,
			CovertPeers: optionalACL(z.Transfer.CovertAllow), CovertQuery: aclOf(z.CovertQuery.Allow), Update: aclOf(z.Update.Allow),
		})
	}
	return cfg, nil
}

func authAddresses(a *config.Auth) (list []listener.Address) {
	for _, addr := range a.Listen.DNS {
		list = append(list, listener.Address{Kind: listener.DNS, Addr: addr, Optional: !a.Given("listen.dns")})
	}
	for _, addr := range a.Listen.TLS {
		list = append(list, listener.Address{Kind: listener.TLS, Addr: addr})
	}
	return list
}

func aclOf(grants []config.Grant) (a authority.ACL) {
	var networks []string
	for _, g := range grants {
		if g.Key != "" {
			a.Keys = append(a.Keys, g.Key)
		} else {
			networks = append(networks, g.Network)
		}
	}
	if len(networks) > 0 {
		a.Addresses, _ = access.Parse(networks, nil) // the decoder has checked each entry
	}
	return a
}

func optionalACL(grants []config.Grant) *authority.ACL {
	if len(grants) == 0 {
		return nil
	}
	return new(aclOf(grants))
}
