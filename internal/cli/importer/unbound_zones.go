package importer

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
)

// parseZone is parseName with the root.
func parseZone(text string) (dnswire.Name, error) {
	if text == "." {
		return dnswire.Root, nil
	}
	return parseName(text)
}

func spellZone(zone dnswire.Name) string { return cmp.Or(spell(zone), ".") }

// zoneOf returns a clause's zone, and what to call the clause.
func (r *unboundReader) zoneOf(c *clause) (zone dnswire.Name, what string, ok bool) {
	text := c.last("name").value()
	what = c.place + ": " + c.kind + " " + text
	zone, err := parseZone(text)
	r.skipIf(what, err)
	return zone, what, err == nil
}

// unboundServer turns HOST[@PORT][#NAME] into one of sotto's forwarders.
func unboundServer(text string, overTLS bool) (string, error) {
	server, name, _ := strings.Cut(text, "#")
	host, port, _ := strings.Cut(server, "@")
	addr, notAddress := netip.ParseAddr(host)
	if addr.Is6() {
		host = "[" + host + "]"
	}
	if port != "" {
		host += ":" + port
	}
	if overTLS {
		host = "tls://" + host + "#" + name
	} else if notAddress != nil {
		return "", errors.New("sotto takes a server of plain DNS by its address; write that")
	}
	to, err := resolver.ParseForwarder(host)
	return to.String(), err
}

func (r *unboundReader) servers(options []*option, overTLS bool) []string {
	var servers orderedSet[string]
	for _, o := range options {
		server, err := unboundServer(o.value(), overTLS)
		if err != nil {
			r.skipIf(o.String(), err)
			continue
		}
		if overTLS && !strings.Contains(o.value(), "#") {
			r.changed(o.String(), `sotto checks the certificate, which must then hold this; or add its name after "#"`)
		}
		servers.add(server)
	}
	return servers.items
}

func (r *unboundReader) forwardZones() {
	allOverTLS := r.server.yes("tls-upstream")
	for _, kind := range []string{"stub", "forward"} {
		for _, c := range r.conf.each(kind + "-zone") {
			zone, what, ok := r.zoneOf(c)
			if !ok {
				continue
			}
			entry := settings{"to": r.servers(slices.Concat(c.all(kind+"-addr"), c.all(kind+"-host")), c.yes(kind+"-tls-upstream") || allOverTLS)}
			if kind == "stub" {
				entry["recursive"] = false
			}
			if c.yes(kind + "-first") {
				entry["fallback"] = true
			}
			r.addForward(what, zone, entry)
		}
	}
}

func (r *unboundReader) addForward(what string, zone dnswire.Name, entry settings) {
	entry["zone"] = spellZone(zone)
	if !r.validated && zone != dnswire.Root { // it may well be private, and then needed no domain-insecure
		entry["validate"] = false
	}
	switch {
	case len(entry["to"].([]string)) == 0:
		r.skip(what, "it has no server that sotto can ask, so its names go where those of the zone above do")
	case r.routes.from[zone] != "":
		r.skip(what, "the zone has an entry already, from "+r.routes.from[zone])
	default:
		r.routes.from[zone], r.forwards = what, append(r.forwards, entry)
	}
}

func (r *unboundReader) authZones() {
	var files []settings
	for _, c := range r.conf.each("auth-zone") {
		zone, what, ok := r.zoneOf(c)
		if !ok {
			continue
		}
		if zone == dnswire.Root {
			r.localRoot(c, what)
			continue
		}
		primaries, file := r.servers(c.all("primary"), false), c.last("zonefile")
		c.all("fallback-enabled")
		c.all("for-upstream")
		c.all("for-downstream")
		if len(primaries) > 0 {
			r.changed(what, "sotto's resolver transfers only policy zones and the root, so it asks the primaries instead; for a copy, run `sotto auth`")
			r.addForward(what, zone, settings{"to": primaries, "recursive": false})
		} else if file == nil {
			r.skip(what, "it has no file, and no primary's address")
		} else if path, ok := r.file(file, "local.zones"); ok {
			entry := settings{"name": spell(zone), "file": path}
			if r.usable(what, settings{"local.zones": append(slices.Clone(files), entry)}) {
				files = append(files, entry)
				r.changed(what, "it is local data, which all clients get, and which is not validated")
			}
		}
	}
	setList(r.settings, "local.zones", files)
}

func (r *unboundReader) localRoot(c *clause, what string) {
	for _, name := range []string{"fallback-enabled", "for-upstream", "for-downstream", "zonemd-check", "zonemd-reject-absence"} {
		c.all(name)
	}
	r.note(Note{Carried: true, Routine: true, What: what, Why: "sotto verifies its copy, uses it only to resolve, and asks the root servers if it has none"})
	key, source, ok := r.zoneSource(c, what, "resolver.local-root")
	if ok {
		r.set(what, "resolver.local-root."+key, source)
	}
}

// zoneSource returns the one setting that says where a zone comes from. Beside a server, Unbound's file is only its saved copy.
func (r *unboundReader) zoneSource(c *clause, what, section string) (key string, source any, ok bool) {
	primaries, file := r.servers(c.all("primary"), false), c.last("zonefile")
	for _, url := range c.all("url") {
		if len(primaries) > 0 || ok {
			r.skip(url.String(), "the zone has another source")
		} else if _, query, _ := strings.Cut(url.value(), "?"); secretQuery.MatchString(query) || urlUser.MatchString(url.value()) {
			r.skip(url.String(), "it seems to hold a secret, which import does not print; copy it to "+section+" yourself")
		} else {
			key, source, ok = "url", url.value(), true
		}
	}
	if len(primaries) > 0 {
		key, source, ok = "primaries", primaries, true
	}
	switch {
	case ok:
		r.settings["state-dir"] = "/var/lib/sotto"
		r.changed("the zones that are fetched", "they are saved in state-dir; outside the container image and the systemd unit, set that to a folder that sotto may write to")
		return key, source, true
	case file == nil:
		r.skip(what, "it has no source that sotto can use")
		return "", nil, false
	}
	path, ok := r.file(file, section)
	return "file", path, ok
}

// A taggedZone is a policy zone, for the clients with one of its tags, or for all if it has none.
type taggedZone struct {
	entry settings
	tags  []string
}

func (r *unboundReader) rpzs() {
	var names orderedSet[dnswire.Name]
	for _, c := range r.conf.each("rpz") {
		zone, what, ok := r.zoneOf(c)
		if !ok {
			continue
		}
		entry, tags := settings{"name": spellZone(zone)}, strings.Fields(c.last("tags").value())
		switch action, target := c.last("rpz-action-override").value(), c.last("rpz-cname-override").value(); action {
		case "":
		case "disabled":
			entry["log-only"] = true
		case "cname":
			entry["action"] = "cname " + target
		default:
			entry["action"] = action
		}
		if c.yes("rpz-log") {
			entry["log-hits"] = true
		}
		key, source, ok := r.zoneSource(c, what, "rpz")
		entry[key] = source
		if names.has[zone] {
			r.skip(what, "an earlier policy zone has this name")
		} else if ok && r.usable(what, settings{"rpz": []settings{entry}}) {
			names.add(zone)
			r.policyZones = append(r.policyZones, taggedZone{entry, tags})
		}
	}
}

// policyZonesFor returns the entries of rpz for a client with some tags.
func (r *unboundReader) policyZonesFor(tags []string) (entries []settings) {
	for _, z := range r.policyZones {
		if _, applies := sharedTag(z.tags, tags); applies {
			entries = append(entries, z.entry)
		}
	}
	return entries
}

// sharedTag returns the first of a client's tags that a zone has. A zone without tags applies to all.
func sharedTag(zone, client []string) (tag string, applies bool) {
	if i := slices.IndexFunc(client, func(tag string) bool { return slices.Contains(zone, tag) }); i >= 0 {
		return client[i], true
	}
	return "", len(zone) == 0
}
