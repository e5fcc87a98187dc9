package resolver

// A purpose is why a lookup is made, which decides how it goes about its work. Each is one bit, so
// that a set of them is a purpose too.
type purpose uint16

const (
	forClient         purpose = 1 << iota
	forCheckingClient         // the client has set CD, and validates for itself
	forTrust                  // a DS or DNSKEY set that the validator needs
	forKeysAhead              // a DNSKEY set that it is about to need
	forAddress                // a server's address, with no other way to go on
	forSpareAddress           // a server's address, while other ways remain
	forKey                    // an NSK, the proof that an address is a zone's, or priming
	forRootCheck              // whether the root can be reached
	forOwnUse                 // any other need of the resolver's: a prefetch, a relay, a report or a test for a loop
)

// These sets are tested against a lookup's own purpose.
const (
	clients = forClient | forCheckingClient
	// unvalidated lookups leave their answers Unchecked. Keys are judged when they are needed, and an
	// address is judged by what its server says.
	unvalidated = forKeysAhead | forAddress | forSpareAddress
)

// These sets are tested against its lineage, so they hold for all the lookups that it sets off.
const (
	// keySearches use the keys that are known, and look for no others. Their questions hold no
	// client's name.
	keySearches = forKey | forRootCheck
	// hurried lookups give up early on silent servers.
	hurried = forSpareAddress | forRootCheck
)

// in reports whether p has any purpose of the set.
func (p purpose) in(set purpose) bool { return p&set != 0 }

func clientPurpose(q Query) purpose {
	if q.CD {
		return forCheckingClient
	}
	return forClient
}
