package rpz

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/policy"
)

// HitLog is the name of the logger for the zones with [Use.LogHits]. It should not be sampled.
const HitLog = "rpz"

// A Hit is a rule that a query has set off.
type Hit struct {
	Use
	Action Action

	rules   *rules
	rule    rule
	trigger trigger
	link    dnswire.Question
	chain   []dnswire.RRset
}

// Record counts the hit and logs it. It is apart from judging, which one query may go through twice.
func (h Hit) Record(q dnswire.Question, client netip.Addr) {
	h.Zone.hits.Add(1)
	log, level, message := h.Zone.log, zap.DebugLevel, "policy rule applied"
	if h.LogOnly {
		level, message = zap.InfoLevel, "policy rule would apply"
	}
	if h.LogHits {
		log, level = log.Named(HitLog), zap.InfoLevel
	}
	if entry := log.Check(level, message); entry != nil {
		entry.Write(zap.Stringer("rule", h.rules.owner(h.rule)), zap.Stringer("action", h.fullAction()),
			zap.Stringer("question", q), zap.Stringer("client", client))
	}
}

// fullAction has the target too, if that is not the rule's own.
func (h Hit) fullAction() Override {
	if h.Action == h.Override.Action {
		return h.Override
	}
	return Override{Action: h.Action}
}

// String names the rule, and says what it does.
func (h Hit) String() string {
	rule := fmt.Sprintf("the %s rule %s", h.trigger, h.rules.owner(h.rule))
	if h.trigger == byClient { // its name is the client's address, which a recording must not keep
		rule = fmt.Sprintf("a %s rule", h.trigger)
	}
	text := fmt.Sprintf("policy zone %s: %s matches %s, with the action %s", h.Zone.source.Name, rule, h.link.Name, h.fullAction())
	if h.LogOnly {
		return text + ", which is only logged"
	} else if h.First {
		return text + ", ahead of any blocklist"
	}
	return text
}

// Source names the zone, and the rule in it.
func (h Hit) Source() (zone, rule string) {
	return "policy zone " + h.Zone.source.Name.String(), h.rules.owner(h.rule).String()
}

// Name returns the link of the chain of aliases at which the rule matched.
func (h Hit) Name() dnswire.Name { return h.link.Name }

// Note tells a client the operator's words, or else the zone and the kind of trigger.
func (h Hit) Note() *dnswire.Error {
	code := dns.ExtendedErrorCodeBlocked
	if h.Action == LocalData {
		code = dns.ExtendedErrorCodeForgedAnswer
	}
	code = cmp.Or(h.Code, code)
	if h.Text != "" {
		return &dnswire.Error{Code: code, Reason: h.Text}
	}
	return dnswire.Errorf(code, "", "policy zone %s: %s rule for %s", h.Zone.source.Name, h.trigger, h.link.Name)
}

// Verdict is the reply for the actions NXDomain, NoData and LocalData. It keeps the aliases that led
// to the rule, without their signatures.
func (h Hit) Verdict() policy.Verdict {
	v := policy.Verdict{Answer: slices.Clone(h.chain), Note: h.Note(), Blocked: true}
	for i := range v.Answer {
		v.Answer[i].Sigs = nil
	}
	var data []dnswire.RRset
	if target := h.Override.Target; target != "" {
		data = []dnswire.RRset{{Name: h.link.Name, Type: dns.TypeCNAME, TTL: h.rules.table.at(uint32(h.rule)).ttl(), Data: [][]byte{[]byte(target)}}}
	} else if h.Action == LocalData {
		data = h.rules.data(h.rule, h.link)
	}
	switch {
	case h.Action == NXDomain:
		v.Rcode, v.Authority = dns.RcodeNameError, policy.Denial(h.link.Name, dns.RcodeNameError)
	case data == nil:
		v.Authority = policy.Denial(h.link.Name, dns.RcodeSuccess)
	case data[0].Type == dns.TypeCNAME:
		h.redirect(&v, data[0])
	default:
		v.Answer = append(v.Answer, data...)
	}
	return v
}

// redirect adds an alias, in whose target an asterisk stands for the name asked (draft §3.6).
func (h Hit) redirect(v *policy.Verdict, cname dnswire.RRset) {
	target := cname.Target()
	if target.IsWildcard() {
		target = h.link.Name.Rebase(dnswire.Root, target.Parent())
		if target == "" {
			v.Rcode = dns.RcodeYXDomain // too long, as under a DNAME
			return
		}
		cname.Data = [][]byte{[]byte(target)}
	}
	v.Answer = append(v.Answer, cname)
	if h.link.Type != dns.TypeCNAME && h.link.Type != dns.TypeANY {
		v.Follow = target
	}
}
