// Package field holds no code of the product. Its tests put the whole daemon, without its sockets,
// into situations that break resolvers in everyday use. Each is one txtar file under testdata, and
// runs on the virtual clock of testing/synctest.
//
//	A server that ignores AAAA queries must not be written off for A.
//
//	-- zone shop.example. unsigned --
//	www A 192.0.2.80
//	-- faults --
//	ns.shop.example. type=AAAA silent
//	-- sotto.yaml --
//	cache: {serve-stale: 0s}
//	-- steps --
//	ask www.shop.example. AAAA => SERVFAIL ede=22 took<5s
//	ask www.shop.example. A    => NOERROR data=192.0.2.80
//
// The files zone, servers and faults are those of package dnstest. sotto.yaml is optional; the
// world's root hints, trust anchor and certificates are added to it. Every file "steps" or
// "steps NAME" is a test of its own, with a new world and a cold cache. Other files are put beside
// sotto.yaml.
//
// Any other file under testdata is a recording from `sotto query --record`, with one line added.
// Its question is asked of a daemon that plays it, and has no policy: behind a local alias, the
// question is the target. The line has an rcode and checks, as below:
//
//	expect: NOERROR ad data=192.0.2.80
//
// TestIsolation makes such cases from seeds, in which one zone misbehaves and other names must not
// suffer. The flags -seeds and -first-seed say how many, and a failure prints its case.
//
// # Steps
//
//	ask NAME TYPE [HOW] => RCODE [CHECKS]   see below
//	flood NAME TYPE [HOW]   ask in the background, and take any reply
//	set KEY=VALUE      change a setting, before the first question; {dir} is sotto.yaml's folder
//	start              start the daemon's background work, which watches the clock and the anchors
//	fault LINE         add a fault
//	mend               remove all faults
//	zone NAME [OPTIONS] [text=FILE]   sign a zone anew with these options, and perhaps other records
//	no-route PREFIX    make sends there fail at once
//	tls SERVER         let a server speak TLS too, with a certificate for its name
//	pin SERVER         write a server's key to {dir}/pinned.nsk
//	delay SERVER DURATION   change the round-trip time, of open connections too
//	loop ADDRESS       put a forwarder there that forwards to the daemon
//	wait DURATION      let time pass
//	jump DURATION      move the wall clock alone, as sleep or a time server does
//	join               wait for the questions that were asked in the background
//	forget             forget the upstream queries, connections and log lines so far
//	sent [FILTERS] count=N   upstream queries: to=SERVER name= under= type= option=CODE no-edns rd
//	                   subnet=PREFIX sealed clear udp tcp tls not-tls; tcp includes TLS
//	connections [to=SERVER] [tls|not-tls] count=N   attempts at a TCP connection, failed ones too
//	log "REGEXP" [count=N]   log lines; at least one, unless a count is given
//	stats [CHECKS]     mismatched=N prefetches=N intercepted falling-back
//
// A number or a duration can be compared by =, <, <=, > or >=. # starts a comment.
// {root-key} stands for the tag of the root's key, and {other-key} for another.
//
// # Questions
//
// A question goes over UDP with EDNS, RD and AD. HOW changes that:
//
//	do cd tcp no-edns no-rd cookie subnet=PREFIX   flags, transport and EDNS options
//	from=ADDRESS       the client (127.0.0.1)
//	times=N every=DURATION   ask N times without waiting for replies; {n} in the name counts them
//	background         go on to the next step meanwhile
//
// A reply must have AD, TC, an extended error, a subnet and answer records only if its checks say so:
//
//	ad tc              the flag is set
//	data=RDATA         the last answer record, signatures aside
//	records=N          the answer records, signatures aside
//	authority=TYPE,... the sets of the authority section
//	scope=N            of the subnet, which must be the query's
//	ttl=N              the highest TTL in the reply
//	ede=N why="REGEXP" the extended error, and its text
//	explained          the log, and a trace from a cold cache, give the same text
//	size=N took=DURATION   of the reply
//	sent=N             upstream queries meanwhile
//
// Every reply must also fit the client's buffer, spell the question as it was asked, and list its
// answer in chain order.
package field
