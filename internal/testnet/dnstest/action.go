package dnstest

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone/signer"
)

// fail replaces the response with one that has no data and no proof.
func (t *transaction) fail(rcode int) {
	m := &dnswire.Message{Rcode: rcode}
	if t.plan != nil && (rcode == dns.RcodeSuccess || rcode == dns.RcodeNameError) {
		soa := t.plan.zone.SOA()
		soa.TTL = t.plan.zone.NegativeTTL()
		if !t.do() {
			soa.Sigs = nil
		}
		m.Flags, m.Authority = dnswire.AA, []dnswire.RRset{soa}
	}
	t.respond(m)
}

func (t *transaction) insert(section int, records []dnswire.RRset) {
	sets := sections(t.Response)[section]
	for _, record := range records {
		i := slices.IndexFunc(*sets, func(s dnswire.RRset) bool { return s.Name == record.Name && s.Type == record.Type })
		if i < 0 {
			*sets = append(*sets, record)
		} else {
			(*sets)[i].Data = slices.Concat((*sets)[i].Data, record.Data)
		}
	}
}

func (t *transaction) eachSet(do func(*dnswire.RRset)) {
	for _, section := range sections(t.Response) {
		for i := range *section {
			do(&(*section)[i])
		}
	}
}

func (t *transaction) strip(types ...uint16) {
	for _, section := range sections(t.Response) {
		*section = slices.DeleteFunc(*section, func(s dnswire.RRset) bool { return slices.Contains(types, s.Type) })
	}
	if slices.Contains(types, dns.TypeRRSIG) {
		t.eachSet(func(set *dnswire.RRset) { set.Sigs = nil })
	}
}

func (t *transaction) corrupt(types []uint16) {
	t.eachSet(func(set *dnswire.RRset) {
		if slices.Contains(types, set.Type) {
			*set = set.Clone()
			for _, sig := range set.Sigs {
				sig[len(sig)-1] ^= 1
			}
		}
	})
}

// signature returns an RRSIG by a key that has signed before, and so can't fail to.
func signature(key signer.Key, set dnswire.RRset, v signer.Validity) []byte {
	sig, err := key.Signature(set, v)
	if err != nil {
		panic(err)
	}
	return sig
}

func (t *transaction) sign() {
	if t.plan == nil || len(t.plan.keys) == 0 || !t.do() {
		return
	}
	for _, section := range [][]dnswire.RRset{t.Response.Answer, t.Response.Authority} {
		for i, set := range section {
			if len(set.Sigs) == 0 && (set.Type != dns.TypeNS || set.Name == t.plan.name) {
				for _, key := range t.plan.keys {
					section[i].Sigs = append(section[i].Sigs, signature(key, set, t.plan.validity))
				}
			}
		}
	}
}

func (t *transaction) stale() {
	expired := signer.Validity{Inception: t.now.Add(-30 * 24 * time.Hour), Expiration: t.now.Add(-time.Hour)}
	t.eachSet(func(set *dnswire.RRset) {
		*set = set.Clone()
		for i, rdata := range set.Sigs {
			old, _ := dnswire.ParseRRSIG(rdata)
			signed := *set
			signed.TTL = old.OriginalTTL
			if int(old.Labels) < set.Name.Labels() {
				signed.Name = set.Name.Suffix(int(old.Labels)).Child("*")
			}
			for _, key := range t.zones.closest(old.Signer).keys {
				if key.Tag() == old.KeyTag {
					set.Sigs[i] = signature(key, signed, expired)
				}
			}
		}
	})
}

func (t *transaction) extraSignature() {
	t.eachSet(func(set *dnswire.RRset) {
		if len(set.Sigs) > 0 {
			extra, _ := dnswire.ParseRRSIG(set.Sigs[0])
			extra.KeyTag ^= 0x5555
			set.Sigs = append([][]byte{extra.Append(nil)}, set.Sigs...)
		}
	})
}

func (t *transaction) badSignatures(n int) {
	for i, set := range t.Response.Answer {
		var bad [][]byte
		for len(set.Sigs) > 0 && len(bad) < n {
			sig := slices.Clone(set.Sigs[0])
			tail := sig[len(sig)-2:]
			binary.BigEndian.PutUint16(tail, binary.BigEndian.Uint16(tail)+uint16(len(bad)+1))
			bad = append(bad, sig)
		}
		t.Response.Answer[i].Sigs = bad
	}
}

const (
	clientCookieLen = 8
	serverCookie    = "a server cookie."
)

// cookie answers a query's cookie, and may insist on getting its own back (RFC 7873 §5.2.3).
func (t *transaction) cookie(required bool) {
	given, _ := t.Query.EDNS.Option(dns.EDNS0COOKIE)
	if len(given) < clientCookieLen {
		return
	}
	if required && string(given[clientCookieLen:]) != serverCookie {
		t.fail(dns.RcodeBadCookie)
	}
	t.setCookie(given[:clientCookieLen])
}

func (t *transaction) setCookie(client []byte) {
	if t.Response.EDNS != nil {
		t.Response.EDNS.Options = []dnswire.Option{{Code: dns.EDNS0COOKIE, Data: []byte(string(client) + serverCookie)}}
	}
}

func (t *transaction) nameAgent(agent dnswire.Name) {
	if edns := t.Response.EDNS; edns != nil {
		edns.Options = append(edns.Options, dnswire.Option{Code: dns.EDNS0REPORTING, Data: []byte(agent)})
	}
}

// aliasOnly keeps the answer's first alias, and drops what it leads to.
func (t *transaction) aliasOnly() {
	if i := slices.IndexFunc(t.Response.Answer, func(s dnswire.RRset) bool { return s.Type == dns.TypeCNAME }); i >= 0 {
		t.Response.Answer = t.Response.Answer[:i+1]
	}
}

func (t *transaction) duplicate() {
	for i, set := range t.Response.Answer {
		t.Response.Answer[i].Data = slices.Concat(set.Data, set.Data)
	}
}

func (t *transaction) renameSOA(owner dnswire.Name) {
	for i, set := range t.Response.Authority {
		if set.Type == dns.TypeSOA {
			t.Response.Authority[i].Name, t.Response.Authority[i].Sigs = owner, nil
		}
	}
}

// answerAs gives the response to a query of another type.
func (t *transaction) answerAs(rrtype uint16) {
	if t.plan != nil {
		t.respond(t.plan.zone.Lookup(dnswire.Question{Name: t.Query.Question.Name, Type: rrtype}, t.do()))
	}
}

// relabel gives the answer's records the type that was asked for, whatever their data.
func (t *transaction) relabel() {
	for i, set := range t.Response.Answer {
		if set.Type != dns.TypeCNAME && set.Type != dns.TypeDNAME {
			t.Response.Answer[i].Type = t.Query.Question.Type
		}
	}
}

func (t *transaction) referUpward() {
	ns, _ := t.zones[dnswire.Root].zone.Find(dnswire.Root, dns.TypeNS)
	ns.Sigs = nil
	t.respond(&dnswire.Message{Authority: []dnswire.RRset{ns}})
}

// leakCovert acts as a server that knows nothing of covert types, and signs them too.
func (t *transaction) leakCovert() {
	if t.plan == nil {
		return
	}
	t.respond(t.plan.zone.LookupCovert(t.Query.Question, t.do()))
	for set := range t.plan.zone.Covert() {
		if set.Name == t.Query.Question.Name && len(t.Response.Answer) > 0 {
			t.Response.Answer = merge(t.Response.Answer, []dnswire.RRset{set})
		}
		t.Response.Additional = append(t.Response.Additional, set)
	}
	t.eachSet(func(set *dnswire.RRset) {
		if (dnswire.Covert{}).Has(set.Type) && t.do() && len(t.plan.keys) > 0 {
			set.Sigs = [][]byte{signature(t.plan.keys[0], *set, t.plan.validity)}
		}
	})
}
