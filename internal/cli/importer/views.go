package importer

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/devices"
)

// A view is some clients, with the whole of their filter.
type view struct {
	name     string
	networks []netip.Prefix
	macs     []string
	filter   filter
}

// add takes an address, a prefix or a MAC address, and reports false for anything else.
func (v *view) add(client string) bool {
	if network, ok := parseNetwork(client); ok {
		v.networks = append(v.networks, network)
		return true
	}
	mac, err := devices.ParseMAC(client)
	if err != nil {
		return false
	}
	v.macs = append(v.macs, mac.String())
	return true
}

// breadth is how late a view must come. Pi-hole and AdGuard Home choose a client's narrowest network,
// and its MAC address only after those, whereas sotto takes the first view that matches.
func (v *view) breadth() (hostBits int) {
	if len(v.networks) == 0 {
		return 129
	}
	for _, network := range v.networks {
		hostBits = max(hostBits, network.Addr().BitLen()-network.Bits())
	}
	return hostBits
}

func (d *draft) addView(v *view) {
	v.name = d.nameView(v.name)
	d.views = append(d.views, v)
}

// nameView keeps a view's name, as far as that is printable and no other view has it.
func (d *draft) nameView(given string) string {
	words := strings.FieldsFunc(strings.ToValidUTF8(given, " "), func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })
	base := cmp.Or(strings.Trim(strings.Join(words, " "), " ‘’‚‛“”„‟"), "unnamed")
	name := base
	for n := 2; d.viewNames.has[name]; n++ {
		name = fmt.Sprint(base, " ", n)
	}
	d.viewNames.add(name)
	return name
}

type viewEntry struct {
	Name    string   `yaml:"name"`
	Clients []string `yaml:"clients,flow,omitempty"`
	MACs    []string `yaml:"macs,flow,omitempty"`
	Extend  *bool    `yaml:"extend,omitempty"`
	Block   settings `yaml:"block,omitempty"`
}

func (d *draft) finishViews() {
	slices.SortStableFunc(d.views, func(a, b *view) int { return a.breadth() - b.breadth() })
	var entries []viewEntry
	for i, v := range d.views {
		d.fit(&v.filter)
		d.noteShadowed(v, d.views[:i])
		entry := viewEntry{Name: v.name, MACs: v.macs}
		for _, network := range v.networks {
			entry.Clients = append(entry.Clients, access.Spell(network))
		}
		entry.Block, entry.Extend = difference(&d.top, &v.filter)
		if len(v.macs) > 0 {
			d.changed("the view "+v.name, "to know its MAC addresses in a container, sotto needs host networking or devices.leases")
		}
		entries = append(entries, entry)
	}
	setList(d.settings, "views", entries)
}

func (d *draft) noteShadowed(v *view, earlier []*view) {
	for _, network := range v.networks {
		covers := func(other netip.Prefix) bool { return other.Bits() <= network.Bits() && other.Overlaps(network) }
		if i := slices.IndexFunc(earlier, func(e *view) bool { return slices.ContainsFunc(e.networks, covers) }); i >= 0 {
			d.changed(access.Spell(network)+" in the view "+v.name, "the view "+earlier[i].name+" comes first and takes it; give it a view of its own before that")
		}
	}
}

// difference returns a view's block section. If the view only adds to the top level it extends that, so
// that it gets the lists that are added there later.
func difference(top, own *filter) (block settings, extend *bool) {
	chosen, replaced, onlyAdds := compareLists(top.byKey(), own.byKey())
	if !onlyAdds {
		chosen = replaced
	}
	block = settings{}
	for key, items := range chosen {
		block[strings.TrimPrefix(key, "block.")] = items
	}
	if len(block) > 0 {
		extend = &onlyAdds
	}
	if own.safeSearch != top.safeSearch {
		block["safe-search"] = own.safeSearch
	}
	return block, extend
}

// compareLists returns a view's lists both as additions to the inherited ones and in their place, and
// whether the additions are enough.
func compareLists(inherited, own map[string]*orderedSet[string]) (added, replaced settings, onlyAdds bool) {
	added, replaced, onlyAdds = settings{}, settings{}, true
	for key, set := range own {
		extra := slices.DeleteFunc(slices.Clone(set.items), func(item string) bool { return inherited[key].has[item] })
		loses := len(set.items)-len(extra) < len(inherited[key].items)
		setList(added, key, extra)
		if loses || len(extra) > 0 {
			replaced[key] = set.items
		}
		onlyAdds = onlyAdds && !loses
	}
	return added, replaced, onlyAdds
}
