// Package dnstest turns a short description of zones, servers and their faults into a signed
// hierarchy on a network in memory, and records all that is sent there. It knows nothing of
// resolvers. Under testing/synctest, make the [World] inside the bubble.
//
// Start at [Load], which reads a txtar archive:
//
//	-- zone example. nsec3 --
//	-- zone shop.example. algorithm=ed25519 nsk --
//	www A 192.0.2.80
//	-- servers --
//	ns1.shop.example. 192.0.2.1 2001:db8::1 shop.example.
//	ns2.example.      192.0.2.2 shop.example. delay=80ms
//	-- faults --
//	ns1.shop.example. not-type=A,DNSKEY rcode=SERVFAIL
//
// What isn't spelt out is filled in: the root zone; a server ns.ZONE (ns.root. for the root) for
// a zone that has none; SOA and NS records; the servers' addresses; and in the parent NS, DS and
// glue for hosts within the child (in the root, for all hosts). TTLs are 3600, and 300 for denials.
// In servers and faults, # starts a comment.
//
// # Zone options
//
//	unsigned                     no signatures and no DS
//	presigned                    the text has its own signatures; the DS is made from its keys
//	algorithm=NAME private-id=ID bits=N   the key (ecdsap256sha256)
//	split-keys                   a KSK and a ZSK, in place of one key
//	colliding-keys=N             so many more keys, which sign nothing, have the tag of the ZSK
//	nsec3 opt-out iterations=N salt=HEX   each implies NSEC3
//	inception=-24h expiration=8760h       the signatures' validity, from Spec.Now
//	ds=KIND,...                  the parent's records, in order: sha256 (the default), sha1, sha384,
//	                             none, ordinary (no private digest), mismatch, unknown-digest,
//	                             unknown-algorithm, unused-algorithm, wrong-id
//	nsk[=SCHEME]                 a key at the delegation (or the root's apex), held by the zone's servers
//	no-reverse-keys              the zone leaves out the keys that servers have from their option nsk
//	no-glue undelegated          the parent gets no addresses; or nothing at all
//
// # Servers
//
// A line has a name, addresses (port 53 unless given), zones (with their final dot), and any of:
//
//	nsk[=SCHEME]     a key at each address's reverse name, or where a CNAME there leads
//	pinned[=SCHEME]  a key that is published nowhere: see [World.NSK]
//	recursive        answers for every zone as a forwarder would, with signatures
//	tls              speaks TLS too, at port 853: see [World.CertificatesText]
//	delay=DURATION   the round-trip time
//	drip=DURATION    over TCP, the pause before each byte of a reply
//
// # Faults
//
// A line has servers (names or addresses with commas between, or *), conditions and actions. Every
// line whose conditions all hold acts on the response, in order. The conditions:
//
//	name=NAME under=NAME type=T,... not-type=T,... edns options with-cookie with-subnet mixed-case sealed clear
//	udp tcp tls not-tls   how the query came; tcp includes TLS
//	after=DURATION until=DURATION   counted from the start of the world
//	answered aliased denied   the true response has answer records; starts with an alias; is a denial
//	every=N          only each Nth query that meets the other conditions
//	times=N          only the first N queries that meet the other conditions
//
// The actions:
//
//	silent delay=DURATION truncate wrong-id wrong-question wrong-cookie no-edns lower-case
//	cookie[=required]   give a server cookie; and BADCOOKIE to a query that lacks it
//	geo=SCOPE        echo a client subnet with this scope. Each A record becomes the first four bytes of
//	                 the subnet, as far as the scope goes; without a subnet or a scope, it stays
//	wrong-subnet     the echo names another subnet
//	cut-short        the packet ends within a record, without TC
//	agent=NAME       ask for error reports there (RFC 9567)
//	phantom-opt      to a query with EDNS, an additional count of 1 and no additional record
//	named-opt        an OPT record owned by the question's name, even without EDNS
//	garbage          a last additional record that can't be parsed
//	class-zero       the first answer record has class 0
//	zeros=N          so many zero bytes before the first answer record
//	upward-referral  a referral to the root
//	rcode=RCODE      no data; NOERROR and NXDOMAIN have AA and the SOA
//	header-rcode=RCODE   that rcode, with the records left as they are
//	as-type=T        the zone's response to that type; as-type=A makes a referral of a parent's DS
//	relabel          the answer's data is given the type that was asked for
//	alias-only       the answer stops at its first CNAME
//	duplicate        each answer record twice
//	soa-owner=NAME   a denial's SOA has that owner, and no signature
//	empty            NOERROR and AA, with no records at all
//	bare=RCODE       a header alone, unsealed
//	unsealed=RCODE   a refusal of the envelope, such as BADCRYPT
//	set=FLAG,... unset=FLAG,...   AA, RA, AD, TC
//	answer="RECORD" authority="RECORD" additional="RECORD"   add a record
//	sign             sign what the answer and authority sections have unsigned, but a referral's NS
//	strip=T,...      remove records; RRSIG removes signatures
//	corrupt=T,...    damage the signatures over these types
//	stale            signatures that expired an hour before Spec.Now
//	extra-signature  in front of each signature, one by a key that the zone lacks
//	bad-signatures=N in place of the answer section's signatures, so many damaged copies
//	reverse          the answer section backward
//	ent-nxdomain     NXDOMAIN for empty non-terminals
//	compact[=nxname] denial by one NSEC at the name asked for (RFC 9824)
//	white-lies[=N]   denial by NSEC or NSEC3 records, as the zone has, that cover the least (RFC 4470);
//	                 the NSEC3 of a name that exists ends N hashes on (1)
//	bitmap=T,...     a denial's NSEC and NSEC3 records list these types, or "none", and are signed again
//	leak-covert      answer covert queries, and add the zone's covert records to every response
//	intercept        answer as a middlebox's resolver: RA, and no AA, referral or signature
//
// A line may instead act on new TCP connections, at ports 53 and 853. Its conditions can be tls,
// not-tls, after, until and times. (For a server that accepts and then says nothing, use "tcp silent".)
//
//	connection=refused            the port is closed
//	connection=dropped            a firewall drops the handshake
//	connection=one-then-close     the first query is answered, and the connection closed
//	connection=one-then-silence   the first query is answered, and the rest are ignored
//
// [World.SetFaults], [World.SetZone] and [World.Rewrite] change things in mid-test.
package dnstest
