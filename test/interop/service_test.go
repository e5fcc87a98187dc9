//go:build interop

package interop

import (
	"syscall"
	"testing"
)

const digResolver = "dig @" + resolverHost + " -p OURS +tries=1 +time=2 "

func TestService(t *testing.T) {
	for name, test := range map[string]func(serveBench){
		"dnstap":  dnstapReadersDecodeTheStream,
		"dnsdist": dnsdistPassesClientAddresses,
		"SIGTERM": drainOnSignal,
	} {
		t.Run(name, func(t *testing.T) { test(newServeBench(t)) })
	}
}

func dnstapReadersDecodeTheStream(b serveBench) {
	capture := b.start("fstrm_capture", "-t", "protobuf:dnstap.Dnstap", "-u", "tap.sock", "-w", "socket.tap")
	b.until("ls", "tap.sock")
	for _, name := range []string{"file", "socket"} {
		output := map[string]string{"file": "file: file.tap", "socket": "socket: tap.sock"}[name]
		b.write(name+".yaml", commonSettings+"control-socket: ctl.sock\nlisten: {dns: "+resolverHost+":OURS}\nidentity: ams-1\ndnstap: {"+output+"}")
		process := b.startAs(name, b.sotto, "serve", "-c", name+".yaml")
		b.until(digResolver+"www.example", "192.0.2.1")
		b.check(process.Signal(syscall.SIGTERM))
		_, err := process.Wait()
		b.check(err)
	}
	b.check(capture.Signal(syscall.SIGHUP)) // to flush
	for _, file := range []string{"file.tap", "socket.tap"} {
		b.until("dnstap-read "+file, " CR ")
		b.shows("dnstap-read "+file, " CQ 127.0.", " RQ ", " RR ", exampleHost+":"+b.ours, "www.example/IN/A")
		b.shows("dnstap-read -y "+file, "identity: ams-1", "192.0.2.1", "query_zone: example")
	}
}

func dnsdistPassesClientAddresses(b serveBench) {
	const proxyHost, allowed, denied = "127.0.53.9", "127.0.54.1", "127.0.54.2"
	b.serve("resolver", "listen: {dns: "+resolverHost+":OURS, proxies: "+proxyHost+"}\naccess: {allow: ["+allowed+", "+proxyHost+"]}\nidentity: ams-1")
	b.write("dnsdist.conf", `setSecurityPollSuffix("")
setLocal("127.0.0.1:THEIRS")
newServer({address="`+resolverHost+`:OURS", source="`+proxyHost+`", useProxyProtocol=true, checkName="example.", checkType="SOA"})
`)
	b.start("dnsdist", "--supervised", "--disable-syslog", "-C", "dnsdist.conf")
	b.until(digTheirs+"-b "+allowed+" www.example", "192.0.2.1")
	for _, how := range []string{"+notcp", "+tcp"} {
		b.shows(digTheirs+how+" +nsid -b "+allowed+" www.example", "192.0.2.1", `("ams-1")`)
		b.shows(digTheirs+how+" -b "+denied+" www.example", "REFUSED", "access.allow")
	}
	b.shows("sotto ctl top -c resolver.yaml", allowed, denied, "www.example.")
	b.shows("sotto ctl top -c resolver.yaml --json", `"of": "`+allowed, `"flooded_zones": []`)
}

func drainOnSignal(b serveBench) {
	const ready = "curl -s --noproxy * http://127.0.0.1:THEIRS/readyz"
	b.write("resolver.yaml", commonSettings+"control-socket: ctl.sock\nlisten: {dns: "+resolverHost+":OURS, admin: 127.0.0.1:THEIRS}\ndrain-delay: 1m")
	process := b.startAs("resolver", b.sotto, "serve", "-c", "resolver.yaml")
	b.until(ready, "ok")
	b.shows("sotto ctl drain -c resolver.yaml", "still answered")
	b.shows(ready, "draining")
	b.shows("sotto ctl drain stop -c resolver.yaml --json", `"draining": false`)
	b.shows(ready, "ok")

	b.check(process.Signal(syscall.SIGTERM))
	b.until(ready, "draining")
	b.shows(digResolver+"www.example", "192.0.2.1")
}
