package doctor

// This file says which step in a key's life is safe next. The doctor cannot see when a record changed, nor
// what resolvers hold, so each wait counts from the moment at which all servers are seen to agree.

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
)

// A keyPlace is a name at which keys are published, or could be.
type keyPlace struct {
	owner  dnswire.Name
	copied string // for a reverse name, what the server itself gives for it
	broken bool   // a query sealed to one of the keys has failed
	quiet  bool   // there is nothing to say if no server has a key here
}

// nextSteps has a word on each place of keys that is in use. It has none for a zone without DNSENC.
func (d *Doctor) nextSteps(zone dnswire.Name, delegated bool, addresses []addressOutcome) Report {
	delegation := keyPlace{owner: zone}
	var places []keyPlace
	for _, a := range addresses {
		failed := a.report.Err() != nil
		delegation.broken = delegation.broken || a.delegated && failed
		known := func(p keyPlace) bool { return p.owner == reverseName(a.addr) }
		if (a.idle || len(a.reverseKeys) > 0) && !slices.ContainsFunc(places, known) {
			places = append(places, keyPlace{owner: reverseName(a.addr), copied: describeKeys(a.reverseKeys), broken: failed && !a.idle})
			delegation.quiet = delegation.quiet || !a.idle
		}
	}
	if delegated || len(places) > 0 {
		places = append([]keyPlace{delegation}, places...)
	}
	return slices.Concat(inParallel(places, func(p keyPlace) Report { return p.nextStep(d.publications(p.owner)) })...)
}

func (p keyPlace) nextStep(chain []publication) Report {
	subject := "next step at " + p.owner.String()
	var ttl time.Duration
	var hasKey bool
	for _, link := range chain {
		for _, o := range link.offers {
			ttl, hasKey = max(ttl, o.ttl), hasKey || o.content != "" && o.content != noKey
		}
	}
	if p.quiet && !hasKey {
		return nil
	}
	for _, link := range chain {
		if doubt := link.doubt(); doubt != "" {
			return Report{finding(Note, subject, "wait, since %s", doubt).remedy("Run this again until all of them agree.")}
		}
	}
	last := chain[len(chain)-1]
	content := last.offers[0].content
	agreed := fmt.Sprintf("each server of %s has %s", last.zone, content)
	switch {
	case p.copied != "" && p.copied != content:
		return Report{finding(Note, subject, "wait, since %s, but the server itself gives %s", agreed, p.copied).
			remedy("Its copy comes from a resolver, which keeps the old answer for its TTL, or a denial for the zone's\n" +
				"negative TTL. Reload the server after that, and run this again.")}
	case p.broken:
		return Report{finding(Note, subject, "mend the problem above first: %s", agreed)}
	case content == noKey:
		return Report{finding(OK, subject, "settled: %s", agreed).remedy(
			"To publish a key, first try it at each server with `sotto query --nsk`.%s\n"+
				"If one was withdrawn, keep it in key-files, and the front in place, for that record's TTL from now.", denialAdvice(ttl))}
	}
	return Report{finding(OK, subject, "settled: %s, with a TTL of %s", agreed, config.FormatDuration(ttl)).remedy(
		"Any other key may leave key-files %[1]s from now, or after its own TTL if that was longer.\n"+
			"To roll, load the new key before you publish it. To stop, withdraw the record, see it settled, and wait %[1]s.", config.FormatDuration(ttl))}
}

// doubt says why the servers cannot be taken to agree, and is empty if they can.
func (p publication) doubt() string {
	if len(p.offers) == 0 {
		return fmt.Sprintf("no server of the zone that holds %s can be asked", p.owner)
	}
	if !slices.ContainsFunc(p.offers, func(o offer) bool { return o.content == "" || o.content != p.offers[0].content }) {
		return ""
	}
	var words []string
	for _, o := range p.offers {
		words = append(words, o.server+" gives "+cmp.Or(o.content, "no usable reply"))
	}
	return fmt.Sprintf("the servers of %s are not seen to agree: %s", p.zone, strings.Join(words, "; "))
}

func denialAdvice(negativeTTL time.Duration) string {
	if negativeTTL == 0 {
		return ""
	}
	return fmt.Sprintf(" Caches keep the denial for %s.", config.FormatDuration(negativeTTL))
}
