package doctor

// This file asks each server of the zone that publishes a key what it has.

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/resolver"
)

// maxAliases is as many as a resolver follows from a reverse name.
const maxAliases = 4

const noKey = "no key"

// An offer is what one server says of the NSKs at a name.
type offer struct {
	server  string
	content string        // such as "key 7" or noKey; empty if it gave no usable reply
	alias   dnswire.Name  // the target, if the name is an alias
	ttl     time.Duration // for which a resolver may keep it; zero if unknown
}

// A publication is what all the servers of a zone say of the NSKs at one of its names.
type publication struct {
	owner, zone dnswire.Name
	offers      []offer
}

// publications returns that of a name, and those of the aliases that it leads to.
func (d *Doctor) publications(owner dnswire.Name) (chain []publication) {
	for owner != "" && len(chain) <= maxAliases {
		p := publication{owner: owner, zone: d.zoneAbove(owner)}
		if p.zone != "" {
			servers, _, _ := d.nameServersOf(p.zone) // without any, there are no offers
			p.offers = slices.Concat(inParallel(servers, func(server cache.NameServer) []offer { return d.offersOf(server, owner) })...)
		}
		chain, owner = append(chain, p), ""
		if len(p.offers) > 0 {
			owner = p.offers[0].alias
		}
	}
	return chain
}

// zoneAbove returns the zone that would hold an NSK for the owner, or the zero Name if it cannot be found.
func (d *Doctor) zoneAbove(owner dnswire.Name) dnswire.Name {
	home := dnswire.Question{Name: owner, Type: dnswire.TypeNSK}.Home()
	response, _ := d.client.Resolver().Answer(context.Background(), resolver.Query{Question: dnswire.Question{Name: home, Type: dns.TypeSOA}, CD: true})
	for _, set := range slices.Concat(response.Answer, response.Authority) {
		if set.Type == dns.TypeSOA && home.Within(set.Name) {
			return set.Name
		}
	}
	return ""
}

// offersOf leaves out the addresses that this host cannot or may not ask.
func (d *Doctor) offersOf(server cache.NameServer, owner dnswire.Name) (offers []offer) {
	for _, at := range d.addressesOf(server) {
		if d.ruleOut("", at.Addr()) != nil {
			continue
		}
		m, err := d.client.Probe(at, dnswire.Question{Name: owner, Type: dnswire.TypeNSK})
		if errors.Is(err, transport.ErrNoRoute) {
			continue
		}
		var o offer
		if err == nil {
			o = readOffer(m, owner)
		}
		o.server = describeServer(server.Name, at)
		offers = append(offers, o)
	}
	return offers
}

func readOffer(m *dnswire.Message, owner dnswire.Name) offer {
	if set, ok := dnswire.Find(m.Answer, owner, dns.TypeCNAME); ok {
		target := dnswire.Target(dns.TypeCNAME, set.Data[0])
		return offer{content: "an alias to " + target.String(), alias: target, ttl: seconds(set.TTL)}
	}
	if set, ok := dnswire.Find(m.Answer, owner, dnswire.TypeNSK); ok {
		return offer{content: describeKeys(dnsenc.Choose(set.Data, "")), ttl: seconds(set.TTL)}
	}
	if m.Rcode != dns.RcodeSuccess && m.Rcode != dns.RcodeNameError {
		return offer{}
	}
	o := offer{content: noKey}
	for _, set := range m.Authority {
		if set.Type == dns.TypeSOA { // RFC 2308 §5
			o.ttl = seconds(min(set.TTL, binary.BigEndian.Uint32(set.Data[0][len(set.Data[0])-4:])))
		}
	}
	return o
}

func describeKeys(keys []*dnsenc.NSK) string {
	if len(keys) == 0 {
		return noKey
	}
	var words []string
	for _, key := range keys {
		words = append(words, fmt.Sprint("key ", key.ID))
	}
	return strings.Join(words, " and ")
}

func seconds(n uint32) time.Duration { return time.Duration(n) * time.Second }
