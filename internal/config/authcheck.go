package config

import (
	"net/netip"
	"slices"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
)

// conflicts lists the settings that cannot hold together.
func (a *Auth) conflicts() []error {
	f := &findings{origins: &a.Origins}
	sockets := &Config{Listen: Listen{DNS: a.Listen.DNS, TLS: a.Listen.TLS, Admin: a.Listen.Admin}, TLS: a.TLS}
	sockets.checkListeners(f, false)
	sockets.checkCertificate(f)
	if len(a.Zones) == 0 && !a.Backend.IsValid() && !a.DNSENC.ReverseFrom.IsValid() {
		f.addf("zones", "there is nothing to serve; add a zone or a backend")
	}
	if slices.ContainsFunc(a.Listen.DNS, a.isBackend) {
		f.addf("backend", "%s is this server, so queries would loop; move the backend to another port", a.Backend)
	}
	keys := checkTSIGKeys(f, a.TSIGKeys)
	a.checkFront(f, keys)
	checkUnique(f, "zones", a.Zones, func(z AuthZone) dnswire.Name { return z.Name })
	users := map[string]AuthZone{}
	for i, z := range a.Zones {
		key := itemKey("zones", i)
		if other, shared := users[z.File]; shared && (z.rewritesFile() || other.rewritesFile()) {
			f.addf(key+".file", "%s uses this file too, and updates or transfers rewrite it; give each zone its own", other.Name)
		}
		users[z.File] = z
		a.checkZone(f, key, z, keys)
	}
	return f.list
}

func (a *Auth) checkFront(f *findings, keys tsigKeys) {
	front := a.Front
	if !a.Backend.IsValid() && (front.ProxyProtocol != "none" || len(front.Transfer.Allow)+len(front.Notify.Allow)+len(front.Update.Allow) > 0) {
		f.addf("front", "these settings are for a backend; set backend, or remove them")
	}
	keys.checkGrants(f, "front.transfer.allow", front.Transfer.Allow)
	keys.checkGrants(f, "front.notify.allow", front.Notify.Allow)
	keys.checkGrants(f, "front.update.allow", front.Update.Allow)
}

func (a *Auth) isBackend(own netip.AddrPort) bool {
	return own == a.Backend || own.Port() == a.Backend.Port() && own.Addr().IsUnspecified() && a.Backend.Addr().IsLoopback()
}

func (z AuthZone) rewritesFile() bool { return len(z.Primaries) > 0 || len(z.Update.Allow) > 0 }

func (a *Auth) checkZone(f *findings, key string, z AuthZone, keys tsigKeys) {
	if len(z.Primaries) > 0 && len(z.Update.Allow) > 0 {
		f.addf(key+".update.allow", "a secondary takes no updates; send them to the primary")
	}
	if z.Transfer.RequireTLS && len(a.Listen.TLS) == 0 {
		f.addf(key+".transfer.require-tls", "no client could transfer the zone; add listen.tls")
	}
	keys.checkPeers(f, key+".primaries", z.Primaries)
	keys.checkPeers(f, key+".notify", z.Notify)
	keys.checkGrants(f, key+".transfer.allow", z.Transfer.Allow)
	keys.checkGrants(f, key+".transfer.covert-allow", z.Transfer.CovertAllow)
	keys.checkGrants(f, key+".covert-query.allow", z.CovertQuery.Allow)
	keys.checkGrants(f, key+".update.allow", z.Update.Allow)
}

// tsigKeys is the names under tsig-keys, against which the settings that refer to a key are checked.
type tsigKeys map[dnswire.Name]bool

func checkTSIGKeys(f *findings, list []TSIGKey) tsigKeys {
	keys := tsigKeys{}
	for i, key := range list {
		if keys[key.Name] {
			f.addf(itemKey("tsig-keys", i), "the key %s has an earlier entry; remove one", key.Name)
		}
		keys[key.Name] = true
	}
	return keys
}

const transferAddressAdvice = "give an IP address, as 192.0.2.1 or tls://192.0.2.1#ns.example"

// isTransferAddress reports whether a server is given in a form that zone transfers and NOTIFY can use.
func isTransferAddress(to resolver.Forwarder) bool {
	return to.Addr.IsValid() && (to.Protocol == resolver.UDP || to.Protocol == resolver.TLS)
}

func (keys tsigKeys) checkPeers(f *findings, key string, peers []Peer) {
	for i, p := range peers {
		switch to := p.Address; {
		case !isTransferAddress(to):
			f.addf(itemKey(key, i), transferAddressAdvice)
		case p.Source != nil && p.Source.IsValid() && p.Source.Is4() != to.Addr.Is4():
			f.addf(itemKey(key, i)+".source", "%s cannot reach %s; give an address of the same family", p.Source, to.Addr)
		}
		keys.checkKey(f, itemKey(key, i)+".key", p.Key)
	}
}

func (keys tsigKeys) checkGrants(f *findings, key string, grants []Grant) {
	for i, g := range grants {
		keys.checkKey(f, itemKey(key, i), g.Key)
	}
}

func (keys tsigKeys) checkKey(f *findings, key string, name dnswire.Name) {
	if name != "" && !keys[name] {
		f.addf(key, "there is no key named %s; add it to tsig-keys", name)
	}
}
