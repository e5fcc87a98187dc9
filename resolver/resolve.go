package resolver

import (
	"context"
	"errors"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone/question"
)

// A Result is the answer to a question. NXDOMAIN and NODATA are results, not errors.
type Result struct {
	Rcode     int
	Answer    []dns.RR // any aliases, in order, then the records asked for; without signatures
	Authority []dns.RR // the SOA of a denial

	// Status is Secure if DNSSEC proves all of it, and otherwise Insecure. Only under [Config.LogOnly] can it be Bogus.
	Status dnswire.Status
	// Note is nil unless there is more to say: that the answer is stale, or why a signed zone is Insecure.
	Note *dnswire.Error
}

// Resolve looks up the records of one name, which may be international, and type. Data that fails validation is
// an error. Unless the name is malformed or ctx has ended, an error is a [*dnswire.Error] that gives the cause.
func (r *Resolver) Resolve(ctx context.Context, name string, qtype uint16) (*Result, error) {
	owner, err := question.ParseName(name)
	if err != nil {
		return nil, err
	}
	response, err := r.cachedOrAnswer(ctx, dnswire.Question{Name: owner, Type: qtype})
	if err != nil {
		return nil, err
	}
	response = response.WithoutDNSSEC()
	return &Result{
		Rcode: response.Rcode, Answer: records(response.Answer), Authority: records(response.Authority),
		Status: response.Status, Note: response.Note,
	}, nil
}

func (r *Resolver) cachedOrAnswer(ctx context.Context, q dnswire.Question) (Response, error) {
	response, err := r.Cached(Query{Question: q})
	if errors.Is(err, ErrNotCached) {
		return r.Answer(ctx, Query{Question: q})
	}
	return response, err
}

func records(sets []dnswire.RRset) (rrs []dns.RR) {
	for _, set := range sets {
		rrs = append(rrs, set.RRs()...)
	}
	return rrs
}

// WithoutDNSSEC returns the response as a client that has not set DO must see it: with no
// signatures or proofs that it did not ask for by type (RFC 4035 §3.2.1).
func (r Response) WithoutDNSSEC() Response {
	bare := func(sets []dnswire.RRset, proofs bool) []dnswire.RRset {
		unwanted := func(s dnswire.RRset) bool { return proofs && (isProof(s) || s.Type == dns.TypeRRSIG) }
		if !slices.ContainsFunc(sets, func(s dnswire.RRset) bool { return s.Sigs != nil || unwanted(s) }) {
			return sets
		}
		kept := make([]dnswire.RRset, 0, 1)
		for _, set := range sets {
			set.Sigs = nil
			if !unwanted(set) {
				kept = append(kept, set)
			}
		}
		return kept
	}
	r.Answer, r.Authority = bare(r.Answer, r.anyType), bare(r.Authority, true)
	if r.nxname {
		r.Rcode = dns.RcodeNameError // with the proof gone, nothing contradicts it (RFC 9824 §5)
	}
	return r
}
