package importer

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/resolver"
)

// routes says where each zone's queries went. The closest zone decides. Each map of strings has where that was said.
type routes struct {
	servers  map[dnswire.Name]*orderedSet[string]
	from     map[dnswire.Name]string // of the zones in servers
	denied   map[dnswire.Name]string // to no server
	usual    map[dnswire.Name]string // to the root's servers, whatever a zone above says
	home     dnswire.Name            // the local domain
	recursed bool                    // one of the root's servers was a recursive resolver on this host
}

func newRoutes() routes {
	return routes{
		servers: map[dnswire.Name]*orderedSet[string]{},
		from:    map[dnswire.Name]string{}, denied: map[dnswire.Name]string{}, usual: map[dnswire.Name]string{},
	}
}

var errPlainNames = errors.New("sotto cannot forward just the names that have no dot; give clients a search domain, and forward that")

// forward sends some zones to a server, which is written as sotto's forwarders are.
func (d *draft) forward(what string, zones []dnswire.Name, server string) error {
	forRoot := slices.Equal(zones, []dnswire.Name{dnswire.Root})
	to, err := resolver.ParseForwarder(server)
	switch {
	case forRoot && (isLocalRecursor(to) || err != nil && strings.HasPrefix(server, "unbound")):
		d.routes.recursed = true
		d.changed(what, "this looks like a local recursive resolver such as Unbound, which sotto replaces: it asks the root servers itself. To keep it, forward the zone . to it")
		return nil
	case err != nil:
		return err
	case isOwnAddress(to):
		return errors.New("that is where sotto itself listens; move the server to another port, and add a forward entry")
	case to.Addr.IsLoopback():
		d.changed(what, "in a container, loopback is the container's own; give this server's other address there")
	}
	for _, zone := range zones {
		if d.routes.servers[zone] == nil {
			d.routes.servers[zone], d.routes.from[zone] = new(orderedSet[string]), what
		}
		d.routes.servers[zone].add(to.String())
	}
	return nil
}

// isLocalRecursor goes by the ports that Pi-hole's guide to Unbound has used. On other ports of
// loopback there is more often a proxy for encrypted DNS, which must not be bypassed.
func isLocalRecursor(to resolver.Forwarder) bool {
	return isOwnAddress(to) || to.Protocol == resolver.UDP &&
		(to.Port == 5335 && (to.Addr.IsLoopback() || to.Addr.IsPrivate()) || to.Port == 5353 && to.Addr.IsLoopback())
}

func isOwnAddress(to resolver.Forwarder) bool {
	return to.Protocol == resolver.UDP && cmp.Or(to.Port, 53) == 53 && (to.Addr == netip.IPv6Loopback() || to.Addr == netip.MustParseAddr("127.0.0.1"))
}

// routedZone reads a domain of dnsmasq's server=/.../ or of AdGuard Home's [/.../].
func (d *draft) routedZone(what, domain string) (dnswire.Name, error) {
	switch domain {
	case "":
		return "", errPlainNames
	case "#", ".":
		return dnswire.Root, nil
	}
	if parent, ok := strings.CutPrefix(domain, "*."); ok {
		d.changed(what, "it now covers "+parent+" itself too, and not only the names below")
		domain = parent
	}
	return parseName(strings.TrimPrefix(domain, "."))
}

// reverseZones returns the zones that hold exactly the addresses of a network.
func reverseZones(network string) ([]dnswire.Name, error) {
	prefix, ok := parseNetwork(network)
	if !ok || prefix.Bits() == 0 {
		return nil, errors.New("its network cannot be read")
	}
	return zone.ReverseZones(prefix), nil
}

// parseNetwork reads an address or a prefix, and none of sotto's words for networks.
func parseNetwork(text string) (netip.Prefix, bool) {
	if !strings.ContainsAny(text, ".:") {
		return netip.Prefix{}, false
	}
	networks, err := access.Prefixes(text)
	if err != nil {
		return netip.Prefix{}, false
	}
	return networks[0], true
}

type forwardEntry struct {
	Zone     string   `yaml:"zone"`
	To       []string `yaml:"to,flow"`
	Validate *bool    `yaml:"validate,omitempty"`
}

func (d *draft) finishRoutes() {
	r := &d.routes
	if others := r.servers[dnswire.Root]; r.recursed && others != nil {
		d.settings["resolver.fallback"] = others.items
		d.changed("the upstreams "+strings.Join(others.items, ", "), "since sotto resolves by itself, it asks these only where port 53 is blocked (resolver.fallback)")
		delete(r.servers, dnswire.Root)
	}
	if !r.recursed && r.servers[dnswire.Root] == nil {
		d.changed("upstreams", "none was carried for the zone ., so sotto asks the root servers itself")
	}
	d.finishDenials()
	d.finishExceptions()
	var entries []forwardEntry
	for _, zone := range sortedZones(r.servers) {
		entry := forwardEntry{Zone: spellZone(zone), To: r.servers[zone].items}
		// None of the old products validates such a zone, which is mostly unknown to its public parent.
		if _, isUsual := r.usual[zone]; zone != dnswire.Root && !isUsual {
			entry.Validate = new(false)
		}
		entries = append(entries, entry)
		d.exempt(r.from[zone], zone)
	}
	setList(d.settings, "forward", entries)
}

const whyWildcard = "a local wildcard above it answers first; replace that with a record for each name"

// finishDenials makes block.deny. Local records come before that, so it also keeps a local domain's other names at home.
func (d *draft) finishDenials() {
	var names []string
	for _, zone := range sortedZones(d.routes.denied) {
		what := d.routes.denied[zone]
		_, isUsual := d.routes.usual[zone]
		switch {
		case d.routes.servers[zone] != nil, isUsual: // the server wins, as it did
		case d.underWildcard(zone) && d.types[zone] == nil:
			d.skip(what, whyWildcard)
		case resolver.IsSpecialUse(zone) && !hasZoneAbove(d.routes.servers, zone): // sotto never sends those upstream
		case config.LooksLikeFile(spell(zone)):
			d.everyone.rules.add(d.rule(what, "||"+spell(zone)+"^$important")...)
			continue
		default:
			names = append(names, spell(zone))
			if zone == d.routes.home {
				d.changed(what, "it is in block.deny, so that a name without a local record gets NXDOMAIN; take it out there if you forward the zone")
			}
			continue
		}
		delete(d.routes.denied, zone)
	}
	setList(d.settings, "block.deny", names)
}

func (d *draft) finishExceptions() {
	r := &d.routes
	for _, zone := range sortedZones(r.usual) {
		switch what := r.usual[zone]; {
		case r.servers[zone] != nil:
			delete(r.usual, zone)
		case !hasZoneAbove(r.servers, zone):
			d.exempt(what, zone)
		case r.servers[dnswire.Root] == nil:
			d.skip(what, "sotto cannot resolve a name by itself below a forwarded zone; add a forward entry for it")
		default:
			r.servers[zone], r.from[zone] = r.servers[dnswire.Root], what
		}
	}
}

// exempt keeps a zone above from denying a zone that has a route of its own.
func (d *draft) exempt(what string, zone dnswire.Name) {
	switch {
	case d.underWildcard(zone):
		d.skip(what, whyWildcard)
	case !hasZoneAbove(d.routes.denied, zone):
	case config.LooksLikeFile(spell(zone)):
		d.skip(what, "block.allow would take this name for a file's")
	default:
		d.everyone.allow.add(spell(zone))
		if len(d.top.lists.items) > 0 {
			d.changed(what, "it is in block.allow, so no list blocks it either")
		}
	}
}

// hasZoneAbove doesn't count the root.
func hasZoneAbove[V any](zones map[dnswire.Name]V, name dnswire.Name) bool {
	for above := name.Parent(); len(above) > len(dnswire.Root); above = above.Parent() {
		if _, ok := zones[above]; ok {
			return true
		}
	}
	return false
}

func sortedZones[V any](zones map[dnswire.Name]V) []dnswire.Name {
	return slices.SortedFunc(maps.Keys(zones), dnswire.Name.Compare)
}
