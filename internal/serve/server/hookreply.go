package server

// This file turns an outcome into the records that a hook sees, and what a hook makes of them into an outcome.

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/resolver"
)

const maxHeaderRcode = 15 // the others need EDNS, and are about the exchange rather than the name

// result returns what a client without DO would get. It shares no memory with the cache.
func (o outcome) result() *resolver.Result {
	shown := o.WithoutDNSSEC()
	if o.err != nil {
		shown = resolver.Response{Rcode: dns.RcodeServerFailure, Note: dnswire.AsError(o.err)}
		if shown.Note.Bogus() {
			shown.Status = dnswire.Bogus
		}
	}
	return &resolver.Result{Rcode: shown.Rcode, Answer: rrsOf(shown.Answer), Authority: rrsOf(shown.Authority), Status: shown.Status, Note: cloneNote(shown.Note)}
}

// answeredBy returns the outcome of a hook's own reply.
func answeredBy(r *resolver.Result, q dnswire.Question, covert dnswire.Covert) (outcome, error) {
	return outcome{Response: resolver.Response{Reusable: math.MaxUint32}}.replacedBy(r, q, covert)
}

// editedTo returns the outcome that a hook has made of o.result(). Its status and its proofs stand only
// if it still says the same, for no longer.
func (o outcome) editedTo(r *resolver.Result, q dnswire.Question, covert dnswire.Covert) (outcome, error) {
	given := o.result()
	if reflect.DeepEqual(r, given) {
		return o, nil
	}
	edited, err := o.replacedBy(r, q, covert)
	if err != nil {
		return outcome{}, err
	}
	shown, sameNote := o.WithoutDNSSEC(), reflect.DeepEqual(r.Note, given.Note)
	switch {
	case o.err != nil && edited.err != nil:
		edited.source = o.source
	case o.err == nil && r.Rcode == given.Rcode && allVouchedFor(edited.Answer, shown.Answer) && allVouchedFor(edited.Authority, shown.Authority):
		o.Answer, o.Authority = union(edited.Answer, o.Answer), union(edited.Authority, o.Authority)
		o.Note, o.Reusable = edited.Note, edited.Reusable
		return o, nil
	case sameNote && r.Rcode != given.Rcode: // it explained the reply that is gone
		edited.Note = nil
	case sameNote && o.source == FromBlocklist: // the client is still told that the name is blocked
		edited.source = FromBlocklist
	}
	return edited, nil
}

// replacedBy puts a hook's reply, which nothing has validated, in the place of o.
func (o outcome) replacedBy(r *resolver.Result, q dnswire.Question, covert dnswire.Covert) (outcome, error) {
	if r.Rcode < 0 || r.Rcode > maxHeaderRcode {
		return outcome{}, fmt.Errorf("the rcode %d is not within 0 to %d", r.Rcode, maxHeaderRcode)
	}
	if r.Rcode == dns.RcodeServerFailure {
		return outcome{source: FromLocal, err: cmp.Or(cloneNote(r.Note), errUnexplained)}, nil
	}
	answer, err := setsOf(r.Answer, o.Answer, covert)
	if err != nil {
		return outcome{}, err
	}
	authority, err := setsOf(r.Authority, o.Authority, covert)
	if err != nil {
		return outcome{}, err
	}
	made := outcome{source: FromLocal}
	made.Response = resolver.Response{Rcode: r.Rcode, Answer: answer, Authority: authority, Note: cloneNote(r.Note), Status: dnswire.Insecure, Reusable: o.Reusable}
	for _, set := range slices.Concat(answer, authority) {
		made.Reusable = min(made.Reusable, set.TTL)
	}
	// The name at which o's own aliases ended is not asked for again, or a hook could never remove its records.
	end := endOfAliases(answer, q.Name)
	_, isAnswered := dnswire.Find(answer, end, q.Type)
	isNew := end != q.Name && end != endOfAliases(o.Answer, q.Name)
	if isNew && !isAnswered && r.Rcode == dns.RcodeSuccess && q.Type != dns.TypeCNAME && q.Type != dns.TypeANY {
		made.next, made.Authority = end, nil
	}
	return made, nil
}

// endOfAliases returns the name to which an answer leads from name. It gives up on a loop.
func endOfAliases(answer []dnswire.RRset, name dnswire.Name) dnswire.Name {
	for range answer {
		if alias, ok := dnswire.Find(answer, name, dns.TypeCNAME); ok {
			name = alias.Target()
		}
	}
	return name
}

// setsOf encodes a hook's records, but for covert ones. A set that it has left as it was gets its signatures back.
func setsOf(rrs []dns.RR, given []dnswire.RRset, covert dnswire.Covert) ([]dnswire.RRset, error) {
	sets, err := dnswire.Group(rrs...)
	if err != nil {
		return nil, err
	}
	sets, _ = covert.Strip(sets)
	for i, set := range sets {
		if original, ok := findOriginal(set, given); ok {
			sets[i].Sigs = original.Sigs
		} else if err := checkSet(set); err != nil {
			return nil, fmt.Errorf("%s %s: %w", set.Name, dnswire.TypeString(set.Type), err)
		}
	}
	return sets, nil
}

// findOriginal finds the given set that has the same records, and no shorter a life.
func findOriginal(set dnswire.RRset, given []dnswire.RRset) (dnswire.RRset, bool) {
	original, ok := dnswire.Find(given, set.Name, set.Type)
	return original, ok && set.TTL <= original.TTL && zone.SameData(set.Type, set.Data, original.Data)
}

func allVouchedFor(sets, given []dnswire.RRset) bool {
	return len(sets) == len(given) && !slices.ContainsFunc(sets, func(set dnswire.RRset) bool {
		_, ok := findOriginal(set, given)
		return !ok
	})
}

// checkSet refuses what would spoil a whole message.
func checkSet(set dnswire.RRset) error {
	if zone.IsMeta(set.Type) {
		return errors.New("this is not a type of data")
	}
	return zone.CheckData(set)
}

func rrsOf(sets []dnswire.RRset) (rrs []dns.RR) {
	for _, set := range sets {
		rrs = append(rrs, set.RRs()...)
	}
	return rrs
}

// cloneNote keeps a hook from a note that other requests share, and the other way round.
func cloneNote(note *dnswire.Error) *dnswire.Error {
	if note == nil {
		return nil
	}
	return new(*note)
}
