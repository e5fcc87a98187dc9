package resolver

import (
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// A long name takes one label a step at first, and then several (RFC 9156 §2.3).
const (
	maxSteps    = 10
	singleSteps = 4
)

// A minimiser decides how much of a name each server sees (RFC 9156).
type minimiser struct {
	on       bool
	thorough bool // one label a step throughout
	steps    int
}

// next returns the ancestor of name to ask about, given one that is known to be no cut.
func (m *minimiser) next(name, known dnswire.Name) dnswire.Name {
	stride := 1
	if m.steps++; m.steps > singleSteps && !m.thorough {
		stepsLeft := max(maxSteps-m.steps+1, 1)
		stride = max((name.Labels()-known.Labels())/stepsLeft, 1)
	}
	return name.Suffix(known.Labels() + stride)
}

// approach asks about ever longer ancestors of the name, looking for a cut. It returns nothing once
// the question itself is to be asked here.
//
// Many servers answer wrongly for names that hold no records. So whatever goes amiss with an
// ancestor only ends the minimisation, unless DNSSEC proves that the ancestor doesn't exist.
func (v *visit) approach(m *minimiser) (*dnswire.Answer, *cut, error) {
	if v.cut.forwards() {
		return nil, nil, nil
	}
	veil := v.veil(v.cut.Zone)
	for known, on := v.cut.Zone, m.on; ; {
		probe := dnswire.Question{Name: v.Name, Type: dns.TypeA}
		if on {
			probe.Name = m.next(v.Name, known)
		}
		if veil.Below(known) && probe.Name.Below(veil) {
			probe.Name = veil
		}
		if known = probe.Name; known == v.Name {
			return nil, nil, nil
		}
		if seen := v.cache.Get(probe, v.now()); seen.Fresh() && seen.Zone == v.cut.Zone && known != veil {
			on = seen.Kind != dnswire.NXDomain
			continue
		}
		r, err := v.ask(probe)
		switch {
		case err != nil && (known == veil || v.spent(v.cut.Zone) != nil || v.hasty && v.allSilent()):
			return nil, nil, err
		case err != nil:
			on, v.ignored = false, v.allSilent()
		case r.referral != "":
			return nil, v.descend(r), nil
		default:
			a := r.answer(probe)
			if a.Kind == dnswire.NXDomain && v.deniesSubtree(a, known == veil) {
				denial := *a
				denial.Question, v.reply = v.Question, r
				return &denial, nil, nil
			}
			if on = a.Kind != dnswire.NXDomain && a.Name == known; a.Kind != dnswire.Alias && a.Status == dnswire.Unchecked {
				v.remember(a, v.lifetime(a))
			}
		}
	}
}

// deniesSubtree reports whether the NXDOMAIN for an ancestor settles the question (RFC 8020). It does
// if it is proved, or if it is final because this server may not be shown a longer name.
func (v *visit) deniesSubtree(a *dnswire.Answer, final bool) bool {
	if !final && !a.Name.Within(v.floor(v.Home())) {
		return false
	}
	if v.validate(a); a.Status == dnswire.Secure {
		v.remember(a, v.lifetime(a))
	}
	// The proof may have shown an empty non-terminal, whatever the rcode said.
	return a.Kind == dnswire.NXDomain && (final || a.Status == dnswire.Secure)
}
