package rpz

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// A trigger is what a rule looks at. Within a zone, they take precedence in this order (draft §5.4).
type trigger uint8

const (
	byClient trigger = iota
	byName
	byAddress
	byServerName
	byServerAddress
)

func (t trigger) String() string {
	return [...]string{"client address", "name", "answer address", "name server", "name server address"}[t]
}

// serverNames ends the owners of the rules for servers' names.
const serverNames dnswire.Name = "\x0brpz-nsdname\x00"

func triggerOf(owner dnswire.Name) trigger {
	switch top := owner.Suffix(1); {
	case top == serverNames:
		return byServerName
	case top.First() == "rpz-client-ip":
		return byClient
	case top.First() == "rpz-ip":
		return byAddress
	case top.First() == "rpz-nsip":
		return byServerAddress
	}
	return byName
}

// An Action is what a rule does to a query (draft §3).
type Action uint8

// The actions.
const (
	unusable Action = iota
	NXDomain
	NoData
	Passthru
	Drop
	TCPOnly
	LocalData
)

func (a Action) String() string {
	return [...]string{"none", "nxdomain", "nodata", "passthru", "drop", "tcp-only", "local data"}[a]
}

// A rule is the records of one owner: where the latest of them starts in the table.
type rule uint32

const noRule rule = 0

// rules is one version of a zone. It never changes.
type rules struct {
	soa   dnswire.RRset
	table *table

	clients, addresses, serverAddresses networks
	hasServerNames                      bool

	count, skipped int
	skippedExample dnswire.Name
	badLines       badLines // of the text that it was read from
}

// index sorts the rules by trigger, and counts them.
func (rs *rules) index() {
	for r := range rs.table.all() {
		latest := *rs.table.slot(r.owner())
		if &rs.table.entries[latest] != &r[0] {
			continue // each owner once
		}
		if owner := dnswire.Name(r.owner()); rs.admit(owner, rule(latest)) {
			rs.count++
		} else {
			rs.skipped, rs.skippedExample = rs.skipped+1, owner
		}
	}
}

func (rs *rules) admit(owner dnswire.Name, r rule) bool {
	if rs.action(r) == unusable {
		return false
	}
	switch triggerOf(owner) {
	case byClient:
		return rs.clients.add(owner, r)
	case byAddress:
		return rs.addresses.add(owner, r)
	case byServerAddress:
		return rs.serverAddresses.add(owner, r)
	case byServerName:
		rs.hasServerNames = true
	}
	return true
}

func (rs *rules) owner(r rule) dnswire.Name { return dnswire.Name(rs.table.at(uint32(r)).owner()) }

// isData reports whether a rule may answer with records of a type (draft §3.6).
func isData(rrtype uint16) bool { return rrtype != dns.TypeNS && rrtype != dns.TypeDNAME }

func (rs *rules) action(r rule) Action {
	action := unusable
	for rec := range rs.table.from(uint32(r)) {
		if rec.rrtype() == dns.TypeCNAME {
			return aliasAction(rec)
		} else if isData(rec.rrtype()) {
			action = LocalData
		}
	}
	return action
}

func aliasAction(cname record) Action {
	target := dnswire.Target(dns.TypeCNAME, cname.data())
	switch target {
	case dnswire.Root:
		return NXDomain
	case "\x01*\x00":
		return NoData
	case "\x0crpz-passthru\x00":
		return Passthru
	case "\x08rpz-drop\x00":
		return Drop
	case "\x0crpz-tcp-only\x00":
		return TCPOnly
	}
	switch {
	case target == "" || strings.HasPrefix(target.Suffix(1).First(), "rpz-"): // an action yet to be defined
		return unusable
	case string(target) == string(cname.owner()) && !target.IsWildcard(): // the older spelling (draft §10)
		return Passthru
	}
	return LocalData
}

// data returns the records with which a rule answers a question.
func (rs *rules) data(r rule, q dnswire.Question) (sets []dnswire.RRset) {
	for _, rec := range slices.Backward(slices.Collect(rs.table.from(uint32(r)))) {
		set := dnswire.RRset{Name: q.Name, Type: rec.rrtype(), TTL: rec.ttl(), Data: [][]byte{rec.data()}}
		switch i := slices.IndexFunc(sets, func(s dnswire.RRset) bool { return s.Type == set.Type }); {
		case set.Type == dns.TypeCNAME:
			return []dnswire.RRset{set}
		case i >= 0:
			sets[i].Data = append(sets[i].Data, rec.data())
		case isData(set.Type) && (set.Type == q.Type || q.Type == dns.TypeANY):
			sets = append(sets, set)
		}
	}
	return sets
}

func (rs *rules) names(client netip.Addr) bool {
	return !rs.clients.empty() && rs.clients.match(client) != noRule
}

// ruleForName returns the rule whose trigger is a name that is asked for.
func (rs *rules) ruleForName(name dnswire.Name) rule {
	if r := rs.matchName(name, dnswire.Root); r != noRule && triggerOf(rs.owner(r)) == byName {
		return r
	}
	return noRule
}

// matchName finds the rule for a name, as written in front of suffix: its own, or else that of the
// closest wildcard above it (draft §5.3).
func (rs *rules) matchName(name, suffix dnswire.Name) rule {
	var buf [256 + len(serverNames)]byte
	key := append(append(buf[:0], name[:len(name)-1]...), suffix...)
	for n, owner := name, key; ; {
		if r := rule(*rs.table.slot(owner)); rs.action(r) != unusable {
			return r
		}
		n = n.Parent()
		if n == "" {
			return noRule
		}
		owner = key[len(name)-len(n)-2:] // the label that has been dropped leaves room for an asterisk
		copy(owner, "\x01*")
	}
}
