package policy

import (
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/policy/blocklist"
)

// A nameList is the names of block.allow or block.deny, each with those below it.
type nameList struct {
	names   subtrees
	parents parents
}

func newNameList(names []dnswire.Name) (nameList, error) {
	list := nameList{subtreesOf(names), parents{}}
	for _, name := range names {
		list.parents.addAbove(name)
	}
	return list, nil
}

// The notes leave out whom a rule is for, since a recording may keep them.
var (
	noteDenied = dnswire.Errorf(dns.ExtendedErrorCodeBlocked, "", "blocked by block.deny")
	noteRule   = dnswire.Errorf(dns.ExtendedErrorCodeBlocked, "", "blocked by a rule of this resolver's")
	noteCanary = dnswire.Errorf(dns.ExtendedErrorCodeBlocked, "", "blocked by block.canaries, so that this network's resolver is used")
)

// The canaries are the names whose denial tells a program not to bypass the network's resolver: Firefox's for
// DNS over HTTPS, and Apple's for iCloud Private Relay.
const (
	FirefoxCanary = "use-application-dns.net"
	AppleCanary   = "mask.icloud.com"
	AppleH2Canary = "mask-h2.icloud.com"
)

var canaries = subtrees{dnswire.MustName(FirefoxCanary): true, dnswire.MustName(AppleCanary): true, dnswire.MustName(AppleH2Canary): true}

// blocksAny reports whether this view could block some name.
func (p *Policy) blocksAny() bool {
	return !p.lists.Empty() || len(p.deny.names) > 0 || p.rules.denies || p.canaries
}

// Behind returns a copy of p that blocks no name on which something else has the first word, nor what
// that name's aliases lead to.
func (p *Policy) Behind(decides func(dnswire.Name) bool) *Policy {
	behind := *p
	behind.outranked = decides
	return &behind
}

func (p *Policy) isOutranked(name dnswire.Name) bool { return p.outranked != nil && p.outranked(name) }

// match says whether a name is blocked, expressly allowed, or neither. The user's own word comes first,
// and the lists last. A pause leaves the canaries, since a browser would not soon look at those again.
func (p *Policy) match(name dnswire.Name, rrtype uint16) blocklist.Verdict {
	if !p.blocksAny() || p.isOutranked(name) {
		return blocklist.Verdict{}
	}
	_, paused := p.rules.find("", p.client)
	switch own := p.ownVerdict(name); {
	case own.Allowed, own.Blocked != nil && !paused:
		return own
	case p.canaries && canaries.cover(name):
		return blocklist.Verdict{Blocked: noteCanary}
	case paused:
		return blocklist.Verdict{}
	case p.rules.selfAllows(name, p.client):
		return blocklist.Verdict{Allowed: true}
	}
	return p.lists.Judge(p.query(name, rrtype))
}

func (p *Policy) query(name dnswire.Name, rrtype uint16) blocklist.Query {
	return blocklist.Query{Name: name, Type: rrtype, Client: p.client, View: p.name}
}

// ownVerdict is that of the closest name. For one name, a rule beats the settings, and there a denial wins.
func (p *Policy) ownVerdict(name dnswire.Name) blocklist.Verdict {
	for ; name != ""; name = name.Parent() {
		switch rule, ok := p.rules.find(name, p.client); {
		case ok && rule.Action == Deny:
			return blocklist.Verdict{Blocked: noteRule}
		case !ok && p.deny.names[name]:
			return blocklist.Verdict{Blocked: noteDenied}
		case ok || p.allow.names[name]:
			return blocklist.Verdict{Allowed: true}
		case p.canaries && canaries[name]: // to allow all of icloud.com is not to allow this
			return blocklist.Verdict{Blocked: noteCanary}
		}
	}
	return blocklist.Verdict{}
}

// An Exemption is what may not block the names that a question's aliases lead to. Allowing a name allows
// those too, or its owner would have to chase each in turn.
type Exemption uint8

// The exemptions.
const (
	NotExempt Exemption = iota
	FromLists           // a list or the device itself allows the name, which cannot overrule the user's own denials
	FromAll             // the user allows it, or nothing is blocked
)

// Exemption returns that of a question. The zero question is exempt from all.
func (p *Policy) Exemption(q dnswire.Question) Exemption {
	switch {
	case q.Name == "" || !p.blocksAny() || p.isOutranked(q.Name) || p.ownVerdict(q.Name).Allowed:
		return FromAll
	case p.match(q.Name, q.Type).Allowed:
		return FromLists
	}
	return NotExempt
}

// blocksTarget returns the note that blocks a name to which a question's aliases lead, or nil.
func (p *Policy) blocksTarget(target dnswire.Name, origin dnswire.Question) *dnswire.Error {
	note := p.match(target, dns.TypeCNAME).Blocked
	if note == nil {
		return nil
	}
	if e := p.Exemption(origin); e == FromAll || e == FromLists && p.ownVerdict(target).Blocked == nil {
		return nil
	}
	return note
}

// Blocked denies a question if its own name is blocked.
func (p *Policy) Blocked(q dnswire.Question) (Verdict, bool) {
	m := p.match(q.Name, q.Type)
	switch {
	case m.Blocked == nil:
		return Verdict{}, false
	case m.OneType: // NXDOMAIN would deny the other types too
		return Verdict{Authority: Denial(q.Name, dns.RcodeSuccess), Note: m.Blocked, Blocked: true, Link: q}, true
	}
	v := blockedVerdict(q, q, m.Blocked)
	v.Fallback = DescribesZone(q.Type) && p.mayBeNeededZone(q.Name)
	return v, true
}

// BlockedTarget blocks an answer in which an alias leads to a blocked name.
func (p *Policy) BlockedTarget(q dnswire.Question, answer []dnswire.RRset) (Verdict, bool) {
	if !p.blocksAny() {
		return Verdict{}, false
	}
	for _, set := range answer {
		if set.Type != dns.TypeCNAME && set.Type != dns.TypeDNAME {
			continue
		}
		target := set.Target()
		if note := p.blocksTarget(target, q); note != nil && !p.local.has(target) {
			link := dnswire.Question{Name: target, Type: dns.TypeCNAME}
			return blockedVerdict(q, link, dnswire.Errorf(note.Code, "", "%s: alias of %s", note.Reason, target)), true
		}
	}
	return Verdict{}, false
}

func blockedVerdict(q, link dnswire.Question, note *dnswire.Error) Verdict {
	return Verdict{Rcode: dns.RcodeNameError, Authority: Denial(q.Name, dns.RcodeNameError), Note: note, Blocked: true, Link: link}
}
