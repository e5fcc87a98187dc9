package dnswire

import (
	"math"
	"net/netip"

	"github.com/miekg/dns"
)

// A Status is what validation concluded (RFC 4035 §4.3). A greater one is better.
type Status uint8

// The outcomes of validation.
const (
	Unchecked Status = iota
	Bogus            // should have validated, and did not
	Insecure         // proved to need no signature, or under no trust anchor
	Secure
)

func (s Status) String() string { return [...]string{"unchecked", "bogus", "insecure", "secure"}[s&3] }

// A Kind is the sort of thing that an [Answer] says.
type Kind uint8

// The kinds of answer.
const (
	Data     Kind = iota // here are the records
	Alias                // ask for another name
	NoData               // the name has no records of this type
	NXDomain             // the name does not exist
)

func (k Kind) String() string { return [...]string{"data", "alias", "NODATA", "NXDOMAIN"}[k&3] }

// An Answer is what one zone says to one question: one link of a CNAME chain. It is the unit that
// the resolver fetches, the validator judges and the cache keeps.
type Answer struct {
	Question
	Kind Kind

	// Records holds, for Data, the RRset asked for (several, for ANY). For Alias it holds a CNAME,
	// or a DNAME followed by the unsigned CNAME that it implies.
	Records []RRset
	// Authority holds a denial's SOA, if it came with one, and any NSEC or NSEC3 records that prove
	// a denial or a wildcard.
	Authority []RRset

	// Zone is the delegation whose server was asked. The data may belong to a zone below it, if
	// that server has both or is a forwarder.
	Zone   Name
	Server netip.Addr

	Status Status
	// Reason says why the answer is Bogus. Where a client would wonder, it says why it is Insecure.
	Reason *Error
	// UnsignedCut marks a denial of DS that shows its name to be an unsigned delegation, or to lie
	// in an opt-out span, where there may be one.
	UnsignedCut bool

	// Scope is nil unless the zone's servers may answer each client's network differently.
	Scope *Scope
}

// A Scope says which clients an [Answer] is for (RFC 7871 §7.3.1). It never changes.
type Scope struct {
	// Subnet is the one that the answer was fetched for. If it is zero or has no bits, the answer is
	// only for clients that have no subnet.
	Subnet netip.Prefix
	// Bits is how much of Subnet a client must share. If that is more than it has, the answer is only
	// for clients with the very same subnet.
	Bits int
}

// Negative reports whether the answer is a denial.
func (a *Answer) Negative() bool { return a.Kind == NoData || a.Kind == NXDomain }

// Target returns the name that an Alias leads to.
func (a *Answer) Target() Name { return a.Records[len(a.Records)-1].Target() }

// TTL returns the lowest TTL in the answer, or 0 if it has no records.
func (a *Answer) TTL() uint32 {
	if len(a.Records)+len(a.Authority) == 0 {
		return 0
	}
	ttl := uint32(math.MaxUint32)
	for _, sets := range [...][]RRset{a.Records, a.Authority} {
		for i := range sets {
			ttl = min(ttl, sets[i].TTL)
		}
	}
	return ttl
}

// SetTTL gives every record in the answer the same TTL.
func (a *Answer) SetTTL(ttl uint32) {
	for _, sets := range [...][]RRset{a.Records, a.Authority} {
		for i := range sets {
			sets[i].TTL = ttl
		}
	}
}

// Home returns the name whose zone holds the answer: the question's own or, for the types that live
// on the parent's side of a cut, the name above it.
func (q Question) Home() Name {
	if (q.Type == dns.TypeDS || q.Type == TypeNSK) && q.Name != Root {
		return q.Name.Parent()
	}
	return q.Name
}
