package importer

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/resolver"
)

// localZones is the local-zone and local-data options of the server or of a view, by zone.
type localZones map[dnswire.Name]*localZone

type localZone struct {
	kind string
	tags []string
	data []localData
}

type localData struct {
	from  *option
	owner dnswire.Name
	ttl   int
	data  string // its type, and the rest
}

// closest returns the zone that a name is in, or the zero Name.
func (zones localZones) closest(name dnswire.Name) dnswire.Name {
	for name != "" && zones[name] == nil {
		name = name.Parent()
	}
	return name
}

func (r *unboundReader) readLocalZones(c *clause) localZones {
	zones := localZones{}
	for _, o := range c.all("local-zone") {
		name, err := parseZone(o.args[0])
		r.skipIf(o.String(), err)
		switch {
		case err != nil || zones[name] != nil: // Unbound keeps the first, too
		case o.args[1] == "nodefault":
			r.skipRoutine(o.String(), "in sotto, a forward entry is enough to reach a special-use zone")
		default:
			zones[name] = &localZone{kind: o.args[1]}
		}
	}
	for _, o := range c.all("local-zone-tag") {
		if name, _ := parseZone(o.args[0]); zones[name] != nil {
			zones[name].tags = strings.Fields(o.args[1])
		} else {
			r.skip(o.String(), "there is no such local-zone")
		}
	}
	for _, o := range slices.Concat(c.all("local-data"), c.all("local-data-ptr")) {
		record, err := parseLocalData(o, o.value())
		if err != nil {
			r.skipIf(o.String(), err)
			continue
		}
		if zones.closest(record.owner) == "" {
			zones[record.owner] = &localZone{kind: "transparent"}
		}
		z := zones[zones.closest(record.owner)]
		z.data = append(z.data, record)
	}
	return zones
}

func parseLocalData(o *option, text string) (localData, error) {
	if words := strings.Fields(text); o.name == "local-data-ptr" && len(words) > 1 {
		addr, err := netip.ParseAddr(words[0])
		if err != nil {
			return localData{}, errors.New("its address cannot be read")
		}
		last := len(words) - 1
		text = fmt.Sprint(dnswire.Name(layout.ReverseName(addr)), " ", strings.Join(words[1:last], " "), " PTR ", words[last])
	}
	parser := dns.NewZoneParser(strings.NewReader(strings.TrimLeft(text, " \t$")), ".", "")
	parser.SetDefaultTTL(3600)
	rr, ok := parser.Next()
	if !ok || rr.Header().Class != dns.ClassINET {
		return localData{}, errors.New("it cannot be read as a record of class IN")
	}
	if strings.HasPrefix(rr.Header().Name, "*") {
		return localData{}, errors.New("to Unbound this was no wildcard, and to sotto it would be")
	}
	owner, err := parseZone(rr.Header().Name)
	fields := strings.SplitN(rr.String(), "\t", 4) // the name, the TTL and the class come first
	return localData{o, owner, int(rr.Header().Ttl), strings.Replace(fields[len(fields)-1], "\t", " ", 1)}, err
}

// forClient returns the server's zones as they are for a client's tags.
func (zones localZones) forClient(client clientClass) localZones {
	own := localZones{}
	for name, z := range zones {
		tag, applies := sharedTag(z.tags, client.tags)
		if !applies {
			continue
		}
		own[name] = &localZone{kind: z.kind, data: z.data}
		if kind := client.actions[tag]; kind != "" {
			own[name].kind = kind
		}
		if data := client.data[tag]; data != nil && strings.HasSuffix(own[name].kind, "redirect") {
			own[name].data = slices.Clone(data)
			for i := range data {
				own[name].data[i].owner = name
			}
		}
	}
	return own
}

// over returns a view's zones with the server's behind them. A transparent zone of the view's leaves to
// the server every name that it has no data for, so only that data is kept of it, and returned apart.
func (zones localZones) over(server localZones) (all localZones, first []localData) {
	isOpaque := func(z *localZone) bool {
		return z != nil && !slices.Contains([]string{"transparent", "typetransparent", "always_transparent", "inform", "noview"}, z.kind)
	}
	all = localZones{}
	owners := map[dnswire.Name]bool{}
	for _, name := range sortedZones(zones) {
		if z := zones[name]; isOpaque(z) {
			all[name] = z
		} else {
			if z.kind != "always_transparent" {
				first = append(first, z.data...)
			}
			if all.closest(name) != "" { // it is a way out of one of the view's own
				all[name] = &localZone{kind: z.kind}
			}
		}
	}
	for _, d := range first {
		owners[d.owner] = true
	}
	isHidden := func(d localData) bool { return owners[d.owner] || isOpaque(zones[zones.closest(d.owner)]) }
	for name, z := range server {
		if !isOpaque(zones[zones.closest(name)]) {
			all[name] = &localZone{kind: z.kind, data: slices.DeleteFunc(slices.Clone(z.data), isHidden)}
		}
	}
	return all, first
}

// What becomes of the names that a local zone has no data for, with the note that it needs. The
// kinds that begin with "always" have no data.
var (
	denyingZones = map[string]string{
		"static": "", "always_nxdomain": "", "refuse": whyBlockMode, "always_refuse": whyBlockMode, "deny": whyBlockMode, "always_deny": whyBlockMode,
		"inform_deny": whyBlockMode, "always_null": whyBlockMode, "always_nodata": whyBlockMode,
	}
	openZones = map[string]string{
		"transparent": "", "always_transparent": "", "noview": "", "inform": "sotto does not log its queries; a policy zone can",
		"typetransparent": "a name that has local data gets an empty answer for other types",
	}
)

// localLists returns sotto's lists for some local zones, by their keys. A blocklist has thousands of
// zones, so most notes are for all those of a type.
func (r *unboundReader) localLists(zones localZones, first []localData) map[string]*orderedSet[string] {
	records, denied := newDraft(), map[dnswire.Name]bool{}
	var deny, allow, rules orderedSet[string]
	for _, d := range first {
		r.skipIf(d.from.String(), records.record(d.owner.String(), d.ttl, d.data))
	}
	for _, name := range sortedZones(zones) { // each after those above it
		z := zones[name]
		what, kind, data := "the local zones of type "+z.kind, z.kind, z.data
		isRedirect := strings.HasSuffix(kind, "redirect")
		if isRedirect && !slices.ContainsFunc(data, func(d localData) bool { return d.data != "A 0.0.0.0" && d.data != "AAAA ::" }) {
			what, kind, data, isRedirect = "the local zones that redirect to no address", "always_null", nil, false
		}
		for _, d := range data {
			if strings.HasPrefix(kind, "always") {
				r.skip(d.from.String(), "its zone is of type "+kind+", which ignores local data")
				continue
			}
			r.skipIf(d.from.String(), records.record(d.owner.String(), d.ttl, d.data))
			if isRedirect && d.owner == name {
				r.skipIf(d.from.String(), records.record("*."+name.String(), d.ttl, d.data))
			}
		}
		whyDenied, denies := denyingZones[kind]
		whyOpen, isOpen := openZones[kind]
		switch isFileLike := config.LooksLikeFile(spell(name)); {
		case kind == "block_a":
			rules.add(r.rule(what, "||"+spell(name)+"^$dnstype=A")...)
		case !denies && !isOpen && !isRedirect:
			r.skip(what, "sotto has nothing like that")
		case records.underWildcard(name) && !isRedirect:
			r.skip("the local zone "+spellZone(name), whyWildcard)
		case denies && resolver.IsSpecialUse(name) && len(r.forwards) == 0: // sotto never sends those upstream
		case denies && isFileLike:
			rules.add(r.rule(what, "||"+spell(name)+"^$important")...)
		case denies:
			denied[name] = true
			deny.add(spellZone(name))
		case isOpen && !isFileLike && (denied[dnswire.Root] || hasZoneAbove(denied, name)):
			allow.add(spell(name))
		}
		if why := whyDenied + whyOpen; why != "" {
			r.changed(what, why)
		}
	}
	if len(records.records.items) > 0 {
		r.note(Note{Carried: true, Routine: true, What: "local-data", Why: "each address gets a PTR record unless it has one, and a CNAME is followed"})
	}
	if len(deny.items) > 0 {
		r.note(Note{Carried: true, Routine: true, What: "local-zone", Why: "a denied zone is denied as the target of an alias too"})
	}
	return map[string]*orderedSet[string]{"local.records": &records.records, "block.deny": &deny, "block.allow": &allow, "block.rules": &rules}
}
