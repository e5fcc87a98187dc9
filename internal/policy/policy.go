// Package policy overrides the public DNS where the operator asks for it: with local names, with
// blocklists, and by keeping private addresses out of public answers. It resolves nothing and
// builds no message: the server asks [Policy.Before] ahead of resolution and [Policy.After] behind
// it, and turns a [Verdict] into a reply.
package policy

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/policy/blocklist"
)

// Config is what a [Policy] is built from. The zero value overrides nothing.
type Config struct {
	Name string // of the view, for rules with $client

	Records []string // lines of a zone file
	Zones   []Zone
	Hosts   []string // paths of hosts files
	Covert  dnswire.Covert

	Allow, Deny          []dnswire.Name // they beat every list, and each covers its subdomains
	SafeSearch, Canaries bool

	Lists    []blocklist.Use
	Refresh  time.Duration // between readings of a list; zero: a day
	StateDir string        // where downloaded lists are saved; empty: nowhere
	Client   *http.Client  // needed if a list is a URL

	Rebinding      bool
	RebindingAllow []dnswire.Name // zones whose names may have private addresses

	// Views are policies for other clients. Their files are read and their lists kept fresh as this
	// one says, and its Run, Status and Filters speak for them all.
	Views []Config

	Log *zap.Logger
	// OnChange is called from [Policy.Run], perhaps concurrently, once a changed list is in force.
	// Verdicts given before then may be out of date. It may be nil.
	OnChange func()
}

// A Zone is a zone file to answer from.
type Zone struct {
	Name dnswire.Name // if empty, the owner of the file's SOA record
	File string
}

// A Policy is safe for concurrent use. Only the content of its lists ever changes.
type Policy struct {
	name                 string
	client               netip.Addr // from For, or zero
	local                *local
	lists                blocklist.Group
	allow, deny          nameList
	rules                Rules // from WithRules
	safeSearch, canaries bool
	rebinding            bool
	privateZones         subtrees
	routedZones          subtrees                // zones from WithPrivate, which are the same in all views
	nat64                func(ip []byte) []byte  // from WithNAT64, or nil
	outranked            func(dnswire.Name) bool // from Behind, or nil

	views    []*Policy
	allLists *blocklist.Lists // this policy's lists and those of its views
}

// New reads the files that config names, and never waits for the network. On a reload, previous is
// the policy being replaced, whose downloaded lists stay in force; otherwise it is nil.
func New(config Config, previous *Policy) (*Policy, error) {
	var inherited *blocklist.Lists
	if previous != nil {
		inherited = previous.allLists
	}
	var sources []string
	inline := map[string]string{}
	for _, view := range append([]Config{config}, config.Views...) {
		for _, use := range view.Lists {
			sources = append(sources, use.Source)
			inline[use.Source] = use.Inline
		}
	}
	lists, err := blocklist.Open(blocklist.Config{
		Sources: sources, Inline: inline, Refresh: config.Refresh, StateDir: config.StateDir,
		Client: config.Client, Log: config.Log, OnChange: config.OnChange,
	}, inherited)
	if err != nil {
		return nil, err
	}
	loaded := newLoader(config, lists)
	p, err := loaded.policy(config)
	if err != nil {
		return nil, err
	}
	p.views = make([]*Policy, len(config.Views))
	for i, view := range config.Views {
		p.views[i], err = loaded.policy(view)
		if err != nil {
			return nil, fmt.Errorf("views[%d]: %w", i, err)
		}
	}
	return p, nil
}

// View returns the policy for one of [Config.Views].
func (p *Policy) View(i int) *Policy { return p.views[i] }

// inAllViews returns a copy of p, and of each of its views, with a change.
func (p *Policy) inAllViews(change func(*Policy)) *Policy {
	changed := *p
	change(&changed)
	changed.views = nil
	for _, view := range p.views {
		changed.views = append(changed.views, view.inAllViews(change))
	}
	return &changed
}

// Run downloads the lists and keeps them fresh until ctx ends. With no lists it returns at once.
func (p *Policy) Run(ctx context.Context) { p.allLists.Run(ctx) }

// Status describes each blocklist.
func (p *Policy) Status() []blocklist.Status { return p.allLists.Status() }

// OwnLists describes the blocklists of this view alone.
func (p *Policy) OwnLists() []blocklist.Status { return p.lists.Status() }

// Filters reports whether any view blocks or rewrites public answers.
func (p *Policy) Filters() bool {
	return p.blocksAny() || p.safeSearch || p.rebinding || slices.ContainsFunc(p.views, (*Policy).Filters)
}

// Blocks reports whether this view could refuse a name or an answer.
func (p *Policy) Blocks() bool { return p.blocksAny() || p.rebinding }

// OverridesNames reports whether this view has local data, or could block a name.
func (p *Policy) OverridesNames() bool { return p.HasLocalData() || p.blocksAny() }

// HasLocalData reports whether this view has records, hosts files or zones.
func (p *Policy) HasLocalData() bool { return !p.local.empty() }

// HasLocalNamesBelow reports whether a name is an ancestor of one in local data.
func (p *Policy) HasLocalNamesBelow(name dnswire.Name) bool { return p.local.hasNamesBelow(name) }

// Overrides reports whether the public DNS has no say on a name in the chain that starts at origin,
// because it is local or blocked. With no origin, no name is blocked.
func (p *Policy) Overrides(name dnswire.Name, origin dnswire.Question) bool {
	return p.local.has(name) || p.blocksTarget(name, origin) != nil
}

// Before answers a question from local data or a blocklist, if either has a say. It never blocks.
func (p *Policy) Before(q dnswire.Question) (Verdict, bool) {
	v, ok := p.Local(q)
	if !ok {
		return p.Blocked(q)
	}
	if blocked, ok := p.BlockedTarget(q, v.Answer); ok {
		return blocked, true
	}
	return v, true
}

// Local answers a question from local data, if that has a say.
func (p *Policy) Local(q dnswire.Question) (Verdict, bool) { return p.local.answer(q) }

// After judges the answer section that resolution produced for the client's question. It leaves
// answer as it is.
func (p *Policy) After(q dnswire.Question, answer []dnswire.RRset) (Verdict, bool) {
	if v, ok := p.BlockedTarget(q, answer); ok || !p.rebinding {
		return v, ok
	}
	return p.stopRebinding(q, answer)
}

// subtrees is a set of names, each standing for itself and all below it.
type subtrees map[dnswire.Name]bool

func subtreesOf(names []dnswire.Name) subtrees {
	s := subtrees{}
	for _, name := range names {
		s[name] = true
	}
	return s
}

// parents is a set of names that have others below them.
type parents map[dnswire.Name]bool

func (p parents) addAbove(name dnswire.Name) {
	for n := name.Parent(); n != "" && !p[n]; n = n.Parent() {
		p[n] = true
	}
}

func (s subtrees) cover(name dnswire.Name) bool {
	for n := name; n != ""; n = n.Parent() {
		if s[n] {
			return true
		}
	}
	return false
}
