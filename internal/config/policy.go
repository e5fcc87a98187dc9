package config

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/devices"
)

// DNS64 governs the synthesis of AAAA records.
type DNS64 struct {
	Prefix  string         `yaml:"prefix" is:"nat64"` // empty: off
	Exclude []netip.Prefix `yaml:"exclude"`
}

// Devices says where to learn of the clients' names and MAC addresses.
type Devices struct {
	Leases []string `yaml:"leases" is:"path" most:"1000"`
}

// A View gives some clients a policy of their own. It inherits each setting that is nil.
type View struct {
	Name      string         `yaml:"name" required:"true"`
	Clients   []string       `yaml:"clients" is:"network local mac"`
	MACs      []devices.MAC  `yaml:"macs"`
	Tokens    []access.Token `yaml:"tokens"`
	Listeners []ViewListener `yaml:"listeners"`
	Extend    *bool          `yaml:"extend"` // its lists add to the inherited ones; nil is false, but draws a warning
	Local     ViewLocal      `yaml:"local"`
	Block     ViewBlock      `yaml:"block"`
	RPZ       *[]PolicyZone  `yaml:"rpz" short:"name"`
	DNS64     ViewDNS64      `yaml:"dns64"`
}

// ViewLocal is what a view may change of [Local].
type ViewLocal struct {
	Records *[]string    `yaml:"records" is:"record"`
	Zones   *[]LocalZone `yaml:"zones" short:"file"`
	Hosts   *[]string    `yaml:"hosts" is:"path" most:"1000"`
}

// ViewBlock is what a view may change of [Block].
type ViewBlock struct {
	Lists          *[]List         `yaml:"lists" short:"source" is:"source" most:"1000"`
	Allow          *[]string       `yaml:"allow" is:"name source"`
	Deny           *[]dnswire.Name `yaml:"deny"`
	Rules          *[]string       `yaml:"rules"`
	SafeSearch     *bool           `yaml:"safe-search"`
	Canaries       *bool           `yaml:"canaries"`
	SelfAllow      *bool           `yaml:"self-allow"`
	Rebinding      *bool           `yaml:"rebinding"`
	RebindingAllow *[]dnswire.Name `yaml:"rebinding-allow"`
}

// ViewDNS64 is what a view may change of [DNS64].
type ViewDNS64 struct {
	Prefix  *string         `yaml:"prefix" is:"nat64"`
	Exclude *[]netip.Prefix `yaml:"exclude"`
}

// In returns the settings as they are for a view's clients.
func (c Config) In(v View) *Config {
	var own []PolicyZone
	override(&own, v.RPZ)
	entries := slices.Concat(own, c.RPZ, c.PolicyZones())
	c.join(v)
	c.RPZ = withInheritedTerms(c.RPZ, entries)
	return &c
}

// join applies a view's settings, and returns the keys of the lists that thereby lose an inherited item.
func (c *Config) join(v View) (lost []string) {
	extend := v.Extend != nil && *v.Extend
	for key, loses := range map[string]bool{
		"local.records":         joinList(&c.Local.Records, v.Local.Records, extend),
		"local.zones":           joinList(&c.Local.Zones, v.Local.Zones, extend),
		"local.hosts":           joinList(&c.Local.Hosts, v.Local.Hosts, extend),
		"block.lists":           joinListBy(&c.Block.Lists, v.Block.Lists, extend, func(l List) string { return l.Source }),
		"block.allow":           joinList(&c.Block.Allow, v.Block.Allow, extend),
		"block.deny":            joinList(&c.Block.Deny, v.Block.Deny, extend),
		"block.rules":           joinList(&c.Block.Rules, v.Block.Rules, extend),
		"block.rebinding-allow": joinList(&c.Block.RebindingAllow, v.Block.RebindingAllow, extend),
		"dns64.exclude":         joinList(&c.DNS64.Exclude, v.DNS64.Exclude, extend),
		"rpz":                   joinListBy(&c.RPZ, v.RPZ, extend, func(z PolicyZone) dnswire.Name { return z.Name }),
	} {
		if loses {
			lost = append(lost, key)
		}
	}
	override(&c.Block.SafeSearch, v.Block.SafeSearch)
	override(&c.Block.Canaries, v.Block.Canaries)
	override(&c.Block.SelfAllow, v.Block.SelfAllow)
	override(&c.Block.Rebinding, v.Block.Rebinding)
	override(&c.DNS64.Prefix, v.DNS64.Prefix)
	c.Views = nil
	slices.Sort(lost)
	return lost
}

func joinList[T comparable](setting *[]T, own *[]T, extend bool) (loses bool) {
	return joinListBy(setting, own, extend, func(item T) T { return item })
}

// joinListBy puts a view's own items after the inherited ones, or in their place. It reports whether some
// of those are lost, unless the view's list is empty, which can have no other purpose.
func joinListBy[T any, K comparable](setting *[]T, own *[]T, extend bool, key func(T) K) (loses bool) {
	if own == nil {
		return false
	}
	kept, other := *own, *setting
	if extend {
		kept, other = other, kept
	}
	has := map[K]bool{}
	for _, item := range kept {
		has[key(item)] = true
	}
	lacking := slices.DeleteFunc(slices.Clone(other), func(item T) bool { return has[key(item)] })
	*setting = kept
	if extend {
		*setting = slices.Concat(kept, lacking)
	}
	return !extend && len(kept) > 0 && len(lacking) > 0
}

// checkLostItems warns of the views that may have been meant to extend the top-level settings.
func (c *Config) checkLostItems(f *findings) {
	for i, v := range c.Views {
		if lost := new(*c).join(v); len(lost) > 0 && v.Extend == nil {
			f.addf(itemKey("views", i), "this view drops some of the top-level %s; add extend: true to keep them, or extend: false if that is meant", strings.Join(lost, " and "))
		}
	}
}

func override[T any](setting, with *T) {
	if with != nil {
		*setting = *with
	}
}

func (c *Config) checkViews(f *findings) {
	listeners := slices.Concat(c.Listen.DNS, c.Listen.TLS, c.Listen.HTTPS, c.Listen.HTTP, c.Listen.QUIC, c.Listen.HTTP3)
	named := map[string]bool{}
	for i, v := range c.Views {
		key := itemKey("views", i)
		if v.Block.Deny != nil {
			checkDenied(f, key+".block.deny", *v.Block.Deny)
		}
		if v.Block.Rules != nil {
			checkRules(f, key+".block.rules", *v.Block.Rules)
		}
		if named[v.Name] {
			f.addf(key+".name", "an earlier view is named %q; rename one", v.Name)
		}
		named[v.Name] = true
		if !v.NamesClients() && len(v.Listeners) == 0 {
			f.addf(key, "nothing says whom this view is for; add clients, macs, tokens or listeners")
		}
		for j, addr := range v.Listeners {
			if !slices.ContainsFunc(listeners, addr.Covers) {
				f.addf(itemKey(key+".listeners", j), "%s is not under listen; write an address as it is there, with or without its port", addr)
			}
		}
	}
}
