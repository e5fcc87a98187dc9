package rpz

import (
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/policy"
)

// Facts is what the public DNS says about one question. It is asked only when a rule needs it.
type Facts interface {
	// Answer returns the answer section in chain order: after a failure, as much as is known.
	Answer() ([]dnswire.RRset, error)
	// Servers returns the name servers on the way to one link of the chain.
	Servers(link dnswire.Question, withAddresses bool) ([]cache.NameServer, error)
}

// Judge returns the rules that a query sets off. The last decides, unless its zone is log-only. An earlier
// link of the chain of aliases wins, and then an earlier zone (draft §5.1, §5.2), but only its like can let
// a query past a zone that is marked First. An error comes from [Policy.Ready] or from facts.
func (p Policy) Judge(q dnswire.Question, client netip.Addr, facts Facts) (hits []Hit, err error) {
	if err := p.Ready(); err != nil {
		return nil, err
	}
	for at, more := (link{Question: q, client: client, facts: facts}), true; more; {
		for _, use := range p {
			rs := use.Zone.current.Load().rules
			if rs == nil || slices.ContainsFunc(hits, func(h Hit) bool { return h.Use == use }) {
				continue
			}
			r, by, err := at.match(&use, rs)
			if err != nil {
				return nil, err
			}
			if r == noRule {
				continue
			}
			action := use.action(rs, r, at.Name)
			hits = append(hits, Hit{Use: use, Action: action, rules: rs, rule: r, trigger: by, link: at.Question, chain: at.chain})
			if use.LogOnly {
				continue
			}
			p = p.First()
			if action != Passthru || use.First || len(p) == 0 {
				return hits, nil
			}
			break
		}
		more, err = at.advance()
		if err != nil {
			return nil, err
		}
	}
	return hits, nil
}

// A link is one name in a chain of aliases.
type link struct {
	dnswire.Question
	client netip.Addr
	facts  Facts
	chain  []dnswire.RRset // the start of the answer, which leads here
}

// advance moves to the next link, if there is one.
func (l *link) advance() (bool, error) {
	answer, err := l.facts.Answer()
	if err != nil || l.Type == dns.TypeCNAME || l.Type == dns.TypeANY {
		return false, err
	}
	for i := len(l.chain); i < len(answer); i++ {
		if answer[i].Type == dns.TypeCNAME && answer[i].Name == l.Name {
			l.Name, l.chain = answer[i].Target(), answer[:i+1]
			return l.Name != "", nil
		}
	}
	return false, nil
}

// match tries one zone's triggers in their order.
func (l *link) match(use *Use, rs *rules) (rule, trigger, error) {
	if r := rs.clients.match(l.client); r != noRule {
		return r, byClient, nil
	}
	if r := rs.ruleForName(l.Name); r != noRule {
		if spared, err := l.isSpared(rs.owner(r), use.action(rs, r, l.Name)); err != nil || !spared {
			return r, byName, err
		}
	}
	byServers := rs.hasServerNames || !rs.serverAddresses.empty()
	if rs.addresses.empty() && !byServers {
		return noRule, 0, nil
	}
	answer, err := l.facts.Answer()
	if r := rs.addresses.match(addressesOf(l.Name, answer)...); r != noRule || err != nil || !byServers {
		return r, byAddress, err
	}
	servers, err := l.facts.Servers(l.Question, !rs.serverAddresses.empty())
	r, by := rs.matchServers(servers)
	return r, by, err
}

// isSpared reports whether a rule for the very name asked for leaves the question to the public DNS: a
// client needs a zone's DS and keys to validate the names in it that are let through.
func (l *link) isSpared(owner dnswire.Name, action Action) (bool, error) {
	if !policy.DescribesZone(l.Type) || len(l.chain) > 0 || owner.IsWildcard() {
		return false, nil
	}
	if action != NXDomain && action != NoData && action != LocalData {
		return false, nil
	}
	answer, err := l.facts.Answer()
	_, hasRecords := dnswire.Find(answer, l.Name, l.Type)
	return hasRecords || l.Type == dns.TypeDS && len(answer) == 0, err
}

func addressesOf(name dnswire.Name, answer []dnswire.RRset) (addrs []netip.Addr) {
	for _, set := range answer {
		if set.Name == name && (set.Type == dns.TypeA || set.Type == dns.TypeAAAA) {
			for _, rdata := range set.Data {
				addr, _ := netip.AddrFromSlice(rdata)
				addrs = append(addrs, addr)
			}
		}
	}
	return addrs
}

// matchServers prefers, among names, the last in canonical order (draft §5.5).
func (rs *rules) matchServers(servers []cache.NameServer) (found rule, by trigger) {
	var best dnswire.Name
	var addrs []netip.Addr
	for _, server := range servers {
		addrs = append(addrs, server.Addrs...)
		r := rs.matchName(server.Name, serverNames)
		if r != noRule && (found == noRule || server.Name.Compare(best) > 0) {
			found, best = r, server.Name
		}
	}
	if found != noRule {
		return found, byServerName
	}
	return rs.serverAddresses.match(addrs...), byServerAddress
}
