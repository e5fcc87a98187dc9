//go:build interop

package interop

import "syscall"

const noAnchors = "no negative trust anchors"

func (in *instance) awaitAnchors(text string) {
	in.Helper()
	in.until("sotto ctl --socket "+in.name+".sock nta list", text)
}

func anchorTheFleet(f *fleetBench) {
	f.startStore(f.ours)
	f.write("other.key", "the secret of another fleet")
	a, b := f.join("a", "cache.shared.site=oslo"), f.join("b", "cache.shared.site=bergen")
	stranger := f.join("stranger", "cache.shared.secret-file=other.key")
	b.want("n1.example.", secureAnswer)
	a.ctl("nta add --fleet example --reason ticket-4711")
	late := f.join("late")
	for _, in := range []*instance{b, late} {
		in.awaitAnchors(`for the fleet; reason: "ticket-4711"`)
		in.awaitLog("ticket-4711")
		in.want("n1.example.", plainAnswer)
	}
	f.shows("sotto ctl --socket late.sock nta remove example", "the other instances keep")
	late.want("n1.example.", secureAnswer)
	b.want("n1.example.", plainAnswer)
	stranger.want("n1.example.", secureAnswer)

	late.ctl("nta remove --fleet example")
	for _, in := range []*instance{a, b} {
		in.awaitAnchors(noAnchors)
		in.want("n1.example.", secureAnswer)
	}
	f.write("listed.yaml", "dnssec: {negative-anchors: [plain]}")
	listed := f.serveFile("listed", "listed.yaml", sharing("state-dir=state")...)
	a.ctl("nta add --fleet plain")
	f.until("cat state/negative-anchors.json", "plain.")
	f.write("listed.yaml", "")
	listed.ctl("reload")
	listed.awaitAnchors("for the fleet")

	a.ctl("nta add --fleet n1.plain")
	b.ctl("nta remove --fleet n1.plain") // before it has heard of it by itself
	b.ctl("nta remove --fleet plain")
	a.awaitAnchors(noAnchors)

	f.shows("sotto ctl --socket a.sock nta add --fleet .", "--yes")
	a.ctl("nta add --fleet --yes .")
	b.awaitAnchors("for the fleet")
	a.ctl("nta add --fleet --yes --for 2s .")
	b.awaitAnchors(noAnchors)
}

func anchorWithoutTheStore(f *fleetBench) {
	a, b := f.serve("a", sharing()...), f.serve("b", sharing()...)
	f.shows("sotto ctl --socket a.sock nta add --fleet example", "reaches the others once")
	a.want("n1.example.", plainAnswer)
	f.startStore(f.ours)
	b.awaitAnchors("example.")
	f.check(a.process.Kill())
	f.run("valkey-cli -p " + f.ours + " flushall")
	f.join("c").awaitAnchors("example.")
}

func replayAnAnchor(f *fleetBench) {
	f.startStore(f.ours)
	do := f.storeClient()
	a := f.join("a", "state-dir=state")
	a.ctl("nta add --fleet example")
	// Only the anchors are kept for days.
	key, err := do("EVAL", "for _, k in ipairs(redis.call('KEYS', '*')) do if redis.call('TTL', k) > 2*86400 then return k end end", "0").ToString()
	f.check(err)
	old, err := do("GET", key).ToString()
	f.check(err)
	a.ctl("nta remove --fleet example")
	f.check(a.process.Signal(syscall.SIGTERM))
	f.until("sotto ctl --socket a.sock status", "no resolver is running")

	f.check(do("SET", key, old).Error())
	again := f.join("again", "state-dir=state")
	f.await("the store is put right", func() bool { value, _ := do("GET", key).ToString(); return value != old })
	again.awaitAnchors(noAnchors)
	again.want("n1.example.", secureAnswer)
}
