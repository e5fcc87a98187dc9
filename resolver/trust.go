package resolver

import (
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/validator"
)

// validate sets an answer's status. If that is Bogus, it reports whether the fault lies where no
// other server of the zone could mend it.
func (l *lookup) validate(a *dnswire.Answer) (beyondRepair bool) {
	if l.unchecked {
		return false
	}
	var source validator.Source = l
	if l.trace != nil {
		source = tracingSource{l}
	}
	err := l.cfg.Validator.Validate(source, &l.crypto, a, l.now())
	if err != nil && l.cfg.Validator.Spent(&l.crypto) {
		l.cutShort.Store(true)
	}
	if a.Status == dnswire.Bogus && !l.internal {
		a.Reason = l.withAdvice(a.Reason)
	}
	l.traceVerdict(a)
	return err != nil
}

// Fetch gives the validator a link of the chain of trust, on this request's budget.
func (l *lookup) Fetch(q dnswire.Question) (*dnswire.Answer, error) {
	if err := l.spendLookup(q.Name); err != nil {
		return nil, err
	}
	hit, err := l.sub(q).resolve()
	return hit.Answer, err
}

// withAdvice adds the remedy for the commonest cause of Bogus data under a route: a private zone
// that the public chain of trust denies.
func (l *lookup) withAdvice(e *dnswire.Error) *dnswire.Error {
	zone, _, _ := closest(l.routes, l.Home())
	if !zone.Below(dnswire.Root) {
		return e
	}
	advised := *e
	advised.Reason += "; if " + zone.String() + " is private, add it to dnssec.negative-anchors or give its forward entry validate: false"
	return &advised
}
