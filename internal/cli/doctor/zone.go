package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/cli/query"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/resolver"
)

// A zone's records decide how many servers are asked at once, so there are limits.
const maxServers, maxAddresses = 20, 8

// Zone says, for each address of each of a zone's servers, which keys a resolver finds, where, and
// whether a query sealed to each is answered. Where DNSENC is in use, it goes on to say which step is safe
// next. If ctx ends, the doctor closes.
func (d *Doctor) Zone(ctx context.Context, zone dnswire.Name) Report {
	defer context.AfterFunc(ctx, d.Close)()
	servers, keyed, err := d.nameServersOf(zone)
	if err != nil {
		return Report{finding(Problem, zone.String(), "%v", err).remedy("See how far resolution gets: sotto query %s NS --trace", zone)}
	}
	keys, delegation := d.delegationKeys(zone, keyed)
	addresses := slices.Concat(inParallel(servers, func(server cache.NameServer) []addressOutcome { return d.nameServer(ctx, zone, keys, server) })...)
	report := Report{delegation}
	for _, a := range addresses {
		report = append(report, a.report...)
	}
	return append(report, d.nextSteps(zone, len(keys) > 0, addresses)...)
}

// find returns the records that answer a question, after any aliases.
func (d *Doctor) find(name dnswire.Name, rrtype uint16, unchecked bool) (dnswire.RRset, dnswire.Status, error) {
	response, err := d.client.Resolver().Answer(context.Background(), resolver.Query{Question: dnswire.Question{Name: name, Type: rrtype}, CD: unchecked})
	if i := slices.IndexFunc(response.Answer, func(set dnswire.RRset) bool { return set.Type == rrtype }); i >= 0 {
		return response.Answer[i], response.Status, err
	}
	return dnswire.RRset{}, response.Status, err
}

// nameServersOf lists the servers that the parent names and those that the zone does. The former are known even
// if a broken key keeps the zone from resolving. keyed tells whether the parent's referral promised a key.
func (d *Doctor) nameServersOf(zone dnswire.Name) (servers []cache.NameServer, keyed bool, err error) {
	ns, _, err := d.find(zone, dns.TypeNS, true)
	settings := d.client.Settings()
	if delegation := settings.Cache.Delegation(zone, settings.Now()); delegation != nil {
		servers, keyed = slices.Clone(delegation.Servers), delegation.Keyed
	}
	for _, rdata := range ns.Data {
		name := dnswire.Target(dns.TypeNS, rdata)
		if ns.Name == zone && !slices.ContainsFunc(servers, func(s cache.NameServer) bool { return s.Name == name }) {
			servers = append(servers, cache.NameServer{Name: name})
		}
	}
	if len(servers) == 0 {
		return nil, false, cmp.Or(err, errors.New("it has no NS records, so it is not a zone"))
	}
	slices.SortFunc(servers, func(a, b cache.NameServer) int { return a.Name.Compare(b.Name) })
	return servers[:min(len(servers), maxServers)], keyed, nil
}

// delegationKeys returns the Secure NSKs of a zone's delegation, if any of them can be used.
//
// A parent that knows nothing of the type answers with a referral, or from the child if it has that too, and
// neither proves anything. Resolvers need a proof only if the referral has promised a key.
func (d *Doctor) delegationKeys(zone dnswire.Name, promised bool) ([][]byte, Finding) {
	subject := "delegation of " + zone.String()
	set, status, err := d.find(zone, dnswire.TypeNSK, false)
	switch usable := len(dnsenc.Choose(set.Data, "")); {
	case err != nil && promised:
		return nil, finding(Problem, subject, "cannot learn whether it has a key: %v", err).
			remedy("If the parent has an NSK record here, sign it with `sotto sign` and serve it with `sotto auth`.")
	case len(set.Data) == 0:
		return nil, finding(OK, subject, "it has no key, so resolvers look at each server's reverse name")
	case status != dnswire.Secure:
		return nil, finding(Problem, subject, "its NSK is ignored, since it is not Secure").
			remedy("The record belongs in the parent zone, which must be signed and have a chain of trust.")
	case usable == 0:
		return nil, finding(Problem, subject, "none of its NSK records can be used").remedy("Publish one that `sotto keygen nsk` prints.")
	}
	return set.Data, finding(OK, subject, "it has a Secure NSK")
}

func (d *Doctor) addressesOf(server cache.NameServer) (all []netip.AddrPort) {
	addrs := slices.Clone(server.Addrs)
	for _, rrtype := range []uint16{dns.TypeA, dns.TypeAAAA} {
		set, _, _ := d.find(server.Name, rrtype, true) // the glue may be all that there is
		for _, rdata := range set.Data {
			if addr, ok := netip.AddrFromSlice(rdata); ok {
				addrs = append(addrs, addr.Unmap())
			}
		}
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	for _, addr := range slices.Compact(addrs) {
		all = append(all, netip.AddrPortFrom(addr, d.client.Settings().Port))
	}
	return all[:min(len(all), maxAddresses)]
}

func describeServer(name dnswire.Name, at netip.AddrPort) string {
	return fmt.Sprintf("%s (%s)", name, transport.Address(at))
}

// ruleOut returns a finding if an address is not to be asked.
func (d *Doctor) ruleOut(subject string, addr netip.Addr) Report {
	switch settings := d.client.Settings(); {
	case addr.Is4() && settings.NoIPv4, addr.Is6() && settings.NoIPv6:
		return Report{finding(Note, subject, "not tested, since the settings turn that family off")}
	case slices.ContainsFunc(settings.DoNotQuery, func(p netip.Prefix) bool { return p.Contains(addr) }):
		return Report{finding(Note, subject, "not tested, since it is in resolver.do-not-query")}
	case !addr.IsGlobalUnicast() && (!addr.IsLoopback() || !settings.QueryLoopback):
		return Report{finding(Problem, subject, "no resolver would ask at such an address").
			remedy("Publish the server's own address; for a test on one host, set resolver.query-loopback.")}
	}
	return nil
}

func (d *Doctor) nameServer(ctx context.Context, zone dnswire.Name, keys [][]byte, server cache.NameServer) []addressOutcome {
	addrs := d.addressesOf(server)
	if len(addrs) == 0 {
		missing := finding(Problem, server.Name.String(), "it has no address").remedy("Give it an A or AAAA record, or remove its NS record.")
		return []addressOutcome{{report: Report{missing}}}
	}
	return inParallel(addrs, func(at netip.AddrPort) addressOutcome {
		return addressCheck{doctor: d, zone: zone, keys: keys, name: server.Name, at: at, subject: describeServer(server.Name, at)}.run(ctx)
	})
}

// An addressCheck is the examination of one address of one server.
type addressCheck struct {
	doctor  *Doctor
	zone    dnswire.Name
	keys    [][]byte // the Secure NSKs of the zone's delegation
	name    dnswire.Name
	at      netip.AddrPort
	subject string
}

// An addressOutcome is what an [addressCheck] has found.
type addressOutcome struct {
	report      Report
	addr        netip.Addr
	delegated   bool          // a key in the delegation covers it
	reverseKeys []*dnsenc.NSK // that the server gives for its reverse name
	idle        bool          // it opens envelopes, but resolvers find no key for it
}

func (c addressCheck) run(ctx context.Context) addressOutcome {
	o := addressOutcome{addr: c.at.Addr(), report: c.doctor.ruleOut(c.subject, c.at.Addr())}
	if o.report != nil {
		return o
	}
	keys, where := dnsenc.Choose(c.keys, c.name), "in the delegation"
	o.delegated = len(keys) > 0
	if !o.delegated {
		keys, _ = c.doctor.client.Resolver().ReverseKeys(ctx, c.at, nil) // it fails only once ctx has ended
		o.reverseKeys, where = keys, "at "+reverseName(o.addr).String()
	}
	if len(keys) > 0 {
		o.report = inParallel(keys, func(key *dnsenc.NSK) Finding { return c.withKey(ctx, key, where) })
		return o
	}
	var probe sync.WaitGroup
	probe.Go(func() { o.idle = c.opensEnvelopes() })
	o.report = Report{c.withoutKey(ctx)}
	probe.Wait()
	return o
}

func reverseName(addr netip.Addr) dnswire.Name { return dnswire.Name(layout.ReverseName(addr)) }

// opensEnvelopes seals a query to a key that no one holds. Only a server with keys answers BADCRYPT.
func (c addressCheck) opensEnvelopes() bool {
	key, err := dnsenc.GenerateKey(dnsenc.X25519, 0, "")
	if err == nil {
		_, err = c.doctor.client.Probe(c.at, dnswire.Question{Name: c.zone, Type: dns.TypeSOA}, key.NSK())
	}
	return errors.Is(err, dnsenc.ErrBadCrypt)
}

func (c addressCheck) ask(ctx context.Context, rrtype uint16, keys ...*dnsenc.NSK) *query.Result {
	server := resolver.Forwarder{Addr: c.at.Addr(), Port: c.at.Port()}
	return c.doctor.client.Ask(ctx, server, keys, dnswire.Question{Name: c.zone, Type: rrtype})
}

func (c addressCheck) withKey(ctx context.Context, key *dnsenc.NSK, where string) Finding {
	found := fmt.Sprintf("key %d (%s) %s", key.ID, key.Scheme, where)
	switch r := c.ask(ctx, dns.TypeSOA, key); {
	case errors.Is(r.Cause, transport.ErrNoRoute):
		return finding(Note, c.subject, "%s; not tested, since this host has no route there", found)
	case errors.Is(r.Cause, dnsenc.ErrBadCrypt):
		return finding(Problem, c.subject, "%s; the server does not hold it (BADCRYPT)", found).
			remedy("Add its file to the server's dnsenc.key-files and reload, or withdraw the record.")
	case r.Failure != "":
		return finding(Problem, c.subject, "%s; a sealed query fails: %s", found, r.Failure).
			remedy("While the record is published, resolvers will not ask it in clear text.\nRun `sotto auth` there with that key, or withdraw the record.")
	case !slices.Contains(r.Flags, "aa"):
		return c.lame(found+"; a sealed query opens, but", r)
	default:
		return finding(OK, c.subject, "%s; a sealed query works, over %s", found, r.Transport)
	}
}

func (c addressCheck) lame(lead string, r *query.Result) Finding {
	return finding(Problem, c.subject, "%s the server answers %s without authority", lead, r.Rcode).
		remedy("Have it serve %s, or remove its NS record.", c.zone)
}

// withoutKey looks for the reason why no key was found.
func (c addressCheck) withoutKey(ctx context.Context) Finding {
	reverse := reverseName(c.at.Addr())
	publish := fmt.Sprintf("Run `sotto auth` there with a key from `sotto keygen nsk`, and publish the record\nin the delegation or at %s", reverse)
	if c.doctor.client.Policy(c.zone) == resolver.Strict {
		return finding(Problem, c.subject, "no key, and the privacy settings forbid clear text").remedy("%s", publish)
	}
	switch r := c.ask(ctx, dns.TypeSOA); {
	case errors.Is(r.Cause, transport.ErrNoRoute):
		return finding(Note, c.subject, "not tested, since this host has no route there")
	case r.Failure != "":
		return finding(Problem, c.subject, "no key, and %s", r.Failure).remedy("Start the server, or remove its address from the zone and the glue.")
	case !slices.Contains(r.Flags, "aa"):
		return c.lame("no key, and", r)
	}
	switch set, status, _ := c.doctor.find(reverse, dnswire.TypeNSK, false); {
	case len(dnsenc.Choose(set.Data, "")) > 0 && status == dnswire.Secure:
		return finding(Problem, c.subject, "there is a key at %s, but the server does not answer for it, so resolvers miss it", reverse).
			remedy("In its auth.yaml, set dnsenc.reverse-from to a resolver, or serve the reverse zone there.")
	case len(set.Data) > 0:
		return finding(Problem, c.subject, "the key at %s is ignored, since it is not Secure or cannot be used", reverse).
			remedy("Sign the reverse zone, and put its DS record in its parent.")
	case len(c.keys) > 0:
		return finding(Note, c.subject, "no key in the delegation covers this name, so it is asked in clear text if the others fail").
			remedy("Publish a key whose --ns pattern matches %s", c.name)
	case len(c.ask(ctx, dnswire.TypeNSK).Answer) > 0:
		return finding(Problem, c.subject, "the NSK at the zone's own apex is ignored").
			remedy("Move it to the parent zone, beside the DS record, or to %s", reverse)
	}
	return finding(Note, c.subject, "no key, so it is asked without a seal").remedy("%s", publish)
}
