package importer

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/sottodns/sotto/internal/net/access"
)

// maxViews is what the settings may have.
const maxViews = 1000

// A netblock is an entry of Unbound's access list. The narrowest that holds a client says all about it,
// and inherits nothing.
type netblock struct {
	action string
	class  clientClass
}

// A clientClass is what decides a client's local zones and policy zones.
type clientClass struct {
	view    string
	tags    []string               // in the order of define-tag
	actions map[string]string      // the type of local zone, by tag
	data    map[string][]localData // by tag
	extras  string                 // tells these two apart from another's
}

func (c clientClass) name() string {
	return strings.TrimSpace(c.view + " " + strings.Join(c.tags, " "))
}

func (b *netblock) allows() bool { return strings.HasPrefix(b.action, "allow") }

// netblocks reads all the access-control options.
func (r *unboundReader) netblocks() map[netip.Prefix]*netblock {
	blocks := map[netip.Prefix]*netblock{}
	each := func(name string, apply func(*netblock, *option)) {
		for _, o := range r.server.all(name) {
			network, ok := parseNetwork(o.args[0])
			if !ok {
				r.skip(o.String(), "its network cannot be read")
				continue
			}
			if blocks[network] == nil { // a tag or a view is enough to be let in
				blocks[network] = &netblock{"allow", clientClass{actions: map[string]string{}, data: map[string][]localData{}}}
			}
			apply(blocks[network], o)
		}
	}
	var defined []string
	for _, o := range r.server.all("define-tag") {
		defined = append(defined, strings.Fields(o.value())...)
	}
	each("access-control", func(b *netblock, o *option) { b.action = o.args[1] })
	each("access-control-view", func(b *netblock, o *option) { b.class.view = o.args[1] })
	each("access-control-tag", func(b *netblock, o *option) {
		b.class.tags = slices.DeleteFunc(slices.Clone(defined), func(tag string) bool { return !slices.Contains(strings.Fields(o.args[1]), tag) })
	})
	each("access-control-tag-action", func(b *netblock, o *option) {
		b.class.actions[o.args[1]], b.class.extras = o.args[2], fmt.Sprint(b.class.extras, o.args[1:])
	})
	each("access-control-tag-data", func(b *netblock, o *option) {
		record, err := parseLocalData(o, ". "+o.args[2])
		r.skipIf(o.String(), err)
		if err == nil {
			b.class.data[o.args[1]], b.class.extras = append(b.class.data[o.args[1]], record), fmt.Sprint(b.class.extras, o.args[1:])
		}
	})
	return blocks
}

// clients carries who may ask, and what each is told.
func (r *unboundReader) clients() {
	blocks := r.netblocks()
	r.accessLists(blocks)
	v := unboundViews{unboundReader: r, global: r.readLocalZones(r.server), own: map[string]localZones{}, first: map[string]bool{}}
	for _, c := range r.conf.each("view") {
		name := c.last("name").value()
		v.own[name], v.first[name] = r.readLocalZones(c), c.yes("view-first")
	}
	v.top = r.localLists(v.global.forClient(clientClass{}), nil)
	for key, list := range v.top {
		setList(r.settings, key, list.items)
	}
	setList(r.settings, "rpz", r.policyZonesFor(nil))
	for _, g := range groupClients(blocks) {
		v.add(g.class, "clients", g.networks)
	}
	for _, o := range r.server.all("interface-view") {
		v.addListener(o)
	}
	setList(r.settings, "views", v.entries)
	v.noteUnused()
}

func (r *unboundReader) accessLists(blocks map[netip.Prefix]*netblock) {
	allow, deny, drops := []string{"loopback"}, []string{}, false
	for _, everyone := range []string{"0.0.0.0/0", "::/0"} {
		b := blocks[netip.MustParsePrefix(everyone)]
		drops = drops || b != nil && strings.HasPrefix(b.action, "deny")
	}
	for _, network := range slices.SortedFunc(maps.Keys(blocks), netip.Prefix.Compare) {
		b := blocks[network]
		what := fmt.Sprint("access-control: ", network, " ", b.action)
		switch {
		case b.allows():
			allow = append(allow, access.Spell(network))
		case network.Bits() > 0:
			deny = append(deny, access.Spell(network))
		}
		switch {
		case b.allows() && network.Bits() == 0:
			r.changed(what, "this answers anyone who can reach it; list your own networks in access.allow, unless a firewall does")
		case b.action == "allow_setrd", b.action == "allow_cookie":
			r.changed(what, "it is plainly allowed")
		case strings.HasSuffix(b.action, "_non_local"):
			r.changed(what, "it gets no local data either")
		case !b.allows() && strings.HasPrefix(b.action, "deny") != drops:
			r.changed(what, "sotto refuses all strangers, or drops them all; see access.strangers")
		}
	}
	if len(allow) > 1 {
		r.settings["access.allow"] = allow
	}
	setList(r.settings, "access.deny", deny)
	if drops {
		r.settings["access.strangers"] = "drop"
	}
}

// A clientGroup is the netblocks of one class that lie within equally many others.
type clientGroup struct {
	class    clientClass
	depth    int
	networks []string
}

// groupClients puts the innermost first, so that sotto's first match is Unbound's narrowest. A netblock with
// no view or tag needs a group only if it lies within one that has.
func groupClients(blocks map[netip.Prefix]*netblock) (groups []*clientGroup) {
	byKey := map[string]*clientGroup{}
	for _, network := range slices.SortedFunc(maps.Keys(blocks), netip.Prefix.Compare) {
		b, depth := blocks[network], 0
		for bits := range network.Bits() {
			if outer := blocks[netip.PrefixFrom(network.Addr(), bits).Masked()]; outer != nil && (depth > 0 || outer.class.name() != "") {
				depth++
			}
		}
		if !b.allows() || depth == 0 && b.class.name() == "" {
			continue
		}
		key := fmt.Sprintf("%d %q %q %s", depth, b.class.view, b.class.tags, b.class.extras)
		if byKey[key] == nil {
			byKey[key] = &clientGroup{class: b.class, depth: depth}
			groups = append(groups, byKey[key])
		}
		byKey[key].networks = append(byKey[key].networks, access.Spell(network))
	}
	slices.SortStableFunc(groups, func(a, b *clientGroup) int { return b.depth - a.depth })
	return groups
}

// unboundViews makes a view for each class of clients.
type unboundViews struct {
	*unboundReader
	global localZones
	own    map[string]localZones // by Unbound's view
	first  map[string]bool       // the views that fall back on global
	top    map[string]*orderedSet[string]

	entries    []settings
	used, tags orderedSet[string] // Unbound's views and tags that some client has
}

func (v *unboundViews) add(class clientClass, key string, members []string) {
	name := v.nameView(cmp.Or(class.name(), "default"))
	if len(v.entries) == maxViews {
		v.skip("the view "+name, fmt.Sprintf("there may be only %d views", maxViews))
		return
	}
	v.used.add(class.view)
	v.tags.add(class.tags...)
	zones := v.global.forClient(class)
	var first []localData
	if own := v.own[class.view]; v.first[class.view] {
		zones, first = own.over(zones)
	} else if len(own) > 0 {
		zones = own
	}
	entry, replaced, extend := compareLists(v.top, v.localLists(zones, first))
	if own := v.policyZonesFor(class.tags); len(own) > len(v.policyZonesFor(nil)) { // their order counts
		replaced["rpz"], extend = own, false
	}
	if !extend {
		entry = replaced
	}
	if len(entry) > 0 {
		entry["extend"] = extend
	}
	entry["name"], entry[key] = name, members
	v.entries = append(v.entries, entry)
}

func (v *unboundViews) addListener(o *option) {
	addr, _ := unboundAddress(o.args[0], v.number("port", 53))
	for _, key := range []string{"listen.dns", "listen.tls", "listen.https", "listen.http", "listen.quic"} {
		if listeners, _ := v.settings[key].([]string); slices.Contains(listeners, addr.String()) {
			v.add(clientClass{view: o.args[1]}, "listeners", []string{addr.String()})
			v.changed(o.String(), "it takes every client there that has no view or tag of its own, even one under access-control")
			return
		}
	}
	v.skip(o.String(), "that interface was not carried")
}

func (v *unboundViews) noteUnused() {
	for _, name := range slices.Sorted(maps.Keys(v.own)) {
		if !v.used.has[name] {
			v.skip("the view "+name, "no client is in it")
		}
	}
	noteTags := func(tags []string) {
		if _, applies := sharedTag(tags, v.tags.items); !applies {
			v.skip("the zones with the tags "+strings.Join(tags, " "), "no client has one of those")
		}
	}
	for _, name := range sortedZones(v.global) {
		noteTags(v.global[name].tags)
	}
	for _, z := range v.policyZones {
		noteTags(z.tags)
	}
}
