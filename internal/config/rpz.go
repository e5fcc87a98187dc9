package config

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unicode"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/policy/rpz"
)

const (
	maxPolicyZones = 256 // in all views together
	maxPolicyText  = 400 // the bytes of an extended error that a reply carries
)

// A PolicyZone is one use of a response policy zone. With no source, it stands for the zone of that
// name elsewhere in the settings. In a view, it inherits each setting that is nil.
type PolicyZone struct {
	Name      dnswire.Name `yaml:"name" required:"true"`
	File      string       `yaml:"file" is:"path"`
	URL       string       `yaml:"url" is:"url"`
	Primaries []Peer       `yaml:"primaries" short:"address"`
	LogOnly   bool         `yaml:"log-only"`

	Action   *PolicyAction `yaml:"action"`
	EDE      *uint16       `yaml:"ede" min:"15" max:"17"`
	Text     *string       `yaml:"text"`
	First    *bool         `yaml:"first"`
	LogHits  *bool         `yaml:"log-hits"`
	Optional *bool         `yaml:"optional"`
}

// sources counts those that are given.
func (z PolicyZone) sources() (n int) {
	for _, given := range []bool{z.File != "", z.URL != "", len(z.Primaries) > 0} {
		if given {
			n++
		}
	}
	return n
}

// A PolicyAction is what replaces the actions of a zone's rules.
type PolicyAction rpz.Override

const givenAction = "given" // BIND's word for no override

func (a PolicyAction) String() string {
	if a == (PolicyAction{}) {
		return givenAction
	}
	return rpz.Override(a).String()
}

// UnmarshalText reads what String writes.
func (a *PolicyAction) UnmarshalText(text []byte) (err error) {
	words := strings.Fields(strings.ToLower(string(text)))
	if len(words) == 2 && words[0] == "cname" {
		a.Action = rpz.LocalData
		a.Target, err = parseLandingPage(words[1])
		return err
	}
	for _, known := range []PolicyAction{{}, {Action: rpz.NXDomain}, {Action: rpz.NoData}, {Action: rpz.Drop}, {Action: rpz.Passthru}} {
		if slices.Equal(words, []string{known.String()}) {
			*a = known
			return nil
		}
	}
	return fmt.Errorf(`%q is not an action; write nxdomain, nodata, drop, passthru, "cname NAME", or %s for each rule's own`, text, givenAction)
}

func parseLandingPage(text string) (dnswire.Name, error) {
	rest, wildcard := strings.CutPrefix(text, "*.")
	if strings.Contains(rest, "/") || !strings.ContainsFunc(rest, unicode.IsLetter) {
		return "", errors.New(`"cname" takes the name of a host, such as blocked.example.net, and no address or URL`)
	}
	name, err := parseName(rest)
	switch {
	case err != nil:
		return "", err
	case strings.HasPrefix(name.Suffix(1).First(), "rpz-"):
		return "", fmt.Errorf("%s has a meaning only inside a zone; write drop or passthru", name)
	case wildcard:
		return dnswire.ParseName("*." + name.String())
	}
	return name, nil
}

// eachPolicyList visits the lists of policy zones, with their keys.
func (c *Config) eachPolicyList(visit func(key string, zones []PolicyZone)) {
	visit("rpz", c.RPZ)
	for i, v := range c.Views {
		if v.RPZ != nil {
			visit(itemKey("views", i)+".rpz", *v.RPZ)
		}
	}
}

// PolicyZones returns each policy zone once, with its source, wherever it is used.
func (c *Config) PolicyZones() (all []PolicyZone) {
	seen := map[dnswire.Name]bool{}
	c.eachPolicyList(func(_ string, zones []PolicyZone) {
		for _, z := range zones {
			if z.sources() > 0 && !seen[z.Name] {
				all, seen[z.Name] = append(all, z), true
			}
		}
	})
	return all
}

// withInheritedTerms gives each zone the settings of the first entry with its name that has them.
func withInheritedTerms(zones, entries []PolicyZone) []PolicyZone {
	zones = slices.Clone(zones)
	for i := range zones {
		z := &zones[i]
		for _, e := range slices.Backward(entries) {
			if e.Name == z.Name {
				z.Action, z.EDE, z.Text = cmp.Or(e.Action, z.Action), cmp.Or(e.EDE, z.EDE), cmp.Or(e.Text, z.Text)
				z.First, z.LogHits, z.Optional = cmp.Or(e.First, z.First), cmp.Or(e.LogHits, z.LogHits), cmp.Or(e.Optional, z.Optional)
			}
		}
	}
	return zones
}

func (c *Config) checkPolicyZones(f *findings) {
	keys, all := checkTSIGKeys(f, c.TSIGKeys), c.PolicyZones()
	if len(all) > maxPolicyZones {
		f.addf("rpz", "there are %d policy zones, and the limit is %d; join some", len(all), maxPolicyZones)
		return
	}
	c.eachPolicyList(func(list string, zones []PolicyZone) {
		checkUnique(f, list, zones, func(z PolicyZone) dnswire.Name { return z.Name })
		for i, z := range zones {
			key := itemKey(list, i)
			switch first := slices.IndexFunc(all, func(other PolicyZone) bool { return other.Name == z.Name }); {
			case first < 0:
				f.addf(key, "nothing says where %s comes from; add file or primaries, or url", z.Name)
			case z.sources() > 1 && z.URL != "":
				f.addf(key+".url", "a zone has one source; remove the others (a downloaded zone is saved in state-dir)")
			case z.sources() > 1:
				f.addf(key+".file", "a zone comes from a file or from primaries; remove one (a transferred zone is saved in state-dir)")
			case z.sources() == 1 && (z.File != all[first].File || z.URL != all[first].URL || !reflect.DeepEqual(z.Primaries, all[first].Primaries)):
				f.addf(key, "%s has another source above; give just the name here, or rename the zone", z.Name)
			}
			if z.Text != nil && (len(*z.Text) > maxPolicyText || strings.ContainsFunc(strings.TrimSpace(*z.Text), unicode.IsControl)) {
				f.addf(key+".text", "must fit an extended error; write one line of at most %d bytes", maxPolicyText)
			}
			keys.checkPeers(f, key+".primaries", z.Primaries)
		}
	})
}
