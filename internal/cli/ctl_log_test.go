package cli

import "testing"

func TestOneClientIsLoggedWhateverTheLevel(t *testing.T) {
	p := newServerProcess(t, "serve")
	p.start()
	p.write("settings.yaml", "listen: {dns: 127.0.0.1:0}\nlog: {format: json, level: error}\ncontrol-socket: ctl\nlocal: {hosts: [hosts]}\n"+
		"forward: [{zone: ., to: ['"+startUpstream(t)+"']}]\n")
	p.contains(p.run("ctl", "reload"), "exit status 0")
	p.contains(p.run("ctl", "log", "127.0.0.1", "--for", "1h"), "logging the queries of 127.0.0.1 until")
	p.contains(p.run("ctl", "status"), "the queries of 127.0.0.1 until")
	p.lookUpWWW()
	p.contains(p.await(`"msg":"query"`), `"question":"www.example. A"`, `"view":"default"`, `"wait":"0s"`)
	p.contains(p.run("ctl", "log", "stop", ""), "write an address", "exit status 2")
	p.contains(p.run("ctl", "log", "stop"), "no client")
}
