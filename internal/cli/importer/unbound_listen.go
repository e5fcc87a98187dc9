package importer

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// unboundAddress reads ADDRESS[@PORT].
func unboundAddress(text string, usualPort int) (netip.AddrPort, bool) {
	host, digits, _ := strings.Cut(text, "@")
	addr, err := netip.ParseAddr(host)
	port, portErr := strconv.ParseUint(cmp.Or(digits, strconv.Itoa(usualPort)), 10, 16)
	return netip.AddrPortFrom(addr.Unmap(), uint16(port)), err == nil && portErr == nil && port != 0
}

// interfaces returns where Unbound listened.
func (r *unboundReader) interfaces() (addrs []netip.AddrPort) {
	given, port := r.server.all("interface"), r.number("port", 53)
	var texts []string
	switch {
	case r.server.yes("interface-automatic"):
		for port := range strings.FieldsSeq(cmp.Or(r.server.last("interface-automatic-ports").value(), strconv.Itoa(port))) {
			texts = append(texts, "0.0.0.0@"+port, "::@"+port)
		}
	case len(given) == 0 && port != 53: // otherwise sotto's default is the same, and does without ::1 if it must
		texts = []string{"127.0.0.1", "::1"}
	default:
		for _, o := range given {
			texts = append(texts, o.value())
		}
	}
	for _, text := range texts {
		switch addr, ok := unboundAddress(text, port); {
		case !ok:
			r.skip("interface: "+text, "sotto listens at addresses, not on named interfaces; add its addresses to listen.dns")
		case addr.Addr().Is4() && r.server.no("do-ip4"), addr.Addr().Is6() && r.server.no("do-ip6"):
			r.skipRoutine("interface: "+text, "its family was turned off")
		default:
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// listeners sorts the interfaces by their ports, as Unbound does.
func (r *unboundReader) listeners() {
	certificate, key := r.server.last("tls-service-pem"), r.server.last("tls-service-key")
	tlsPorts, httpsPort, quicPort := []int{r.number("tls-port", 853)}, r.number("https-port", 443), r.number("quic-port", 0)
	for _, o := range r.server.all("tls-additional-port") {
		port, _ := strconv.Atoi(o.value()) // zero matches no interface
		tlsPorts = append(tlsPorts, port)
	}
	hasTLS, plainHTTP := key.value() != "" && certificate != nil, r.server.yes("http-notls-downstream")
	certified := hasTLS && r.certificate(certificate, key)
	lists := map[string][]string{}
	for _, addr := range r.interfaces() {
		var keys []string
		switch port := int(addr.Port()); {
		case port == httpsPort && plainHTTP:
			keys = []string{"listen.http"}
		case port == httpsPort && hasTLS:
			keys = []string{"listen.https"}
		case slices.Contains(tlsPorts, port) && hasTLS && port == quicPort:
			keys = []string{"listen.tls", "listen.quic"}
		case slices.Contains(tlsPorts, port) && hasTLS:
			keys = []string{"listen.tls"}
		case port == quicPort && hasTLS:
			keys = []string{"listen.quic"}
		default:
			keys = []string{"listen.dns"}
		}
		for _, key := range keys {
			if !certified && key != "listen.dns" && key != "listen.http" {
				r.skip("the interface "+addr.String(), "it needs the certificate; set tls.certificate and tls.key, and add it to "+key)
			} else if !slices.Contains(lists[key], addr.String()) {
				lists[key] = append(lists[key], addr.String())
			}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(lists)) {
		r.set("interface", key, lists[key])
		r.note(Note{Carried: true, Routine: true, What: "interface", Why: "the container image has addresses of its own; remove listen there"})
	}
	if len(lists) > 0 && lists["listen.dns"] == nil {
		r.set("interface", "listen.dns", []string{})
	}
	if freebind, transparent := r.server.yes("ip-freebind"), r.server.yes("ip-transparent"); freebind || transparent {
		r.set("ip-freebind", "listen.freebind", true)
	}
}

func (r *unboundReader) certificate(chain, key *option) bool {
	chainPath, hasChain := r.file(chain, "tls.certificate")
	keyPath, hasKey := r.file(key, "tls.key")
	pair := settings{"tls.certificate": chainPath, "tls.key": keyPath}
	if !hasChain || !hasKey || !r.usable(chain.String(), pair) {
		return false
	}
	maps.Copy(r.settings, pair)
	return true
}
