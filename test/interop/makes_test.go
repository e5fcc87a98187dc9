//go:build interop

package interop

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// A serverMake starts another maker's name server at port 53 of an address. host is the prefix that runs a
// command in its namespace. Anyone may transfer its zones.
type serverMake func(b bench, host, name, address string, zones ...servedZone)

// A servedZone is in the file NAMEzone, which comes from its primary if it has one.
type servedZone struct{ name, primary string }

var serverMakes = map[string]serverMake{"NSD": nsdAt, "BIND": bindAt, "Knot": knotAt}

func (b bench) startIn(host, name string, command ...string) {
	words := append(strings.Fields(host), command...)
	b.startAs(name, words[0], words[1:]...)
}

func nsdAt(b bench, host, name, address string, zones ...servedZone) {
	conf := fmt.Sprintf(`server:
  ip-address: %s
  username: ""
  database: ""
  pidfile: ""
  zonesdir: %[2]q
  xfrdir: %[2]q
  xfrdfile: %[3]s.state
  zonelistfile: %[3]s.list
remote-control:
  control-enable: no
`, address, b.dir, name)
	for _, z := range zones {
		conf += fmt.Sprintf("zone:\n  name: %s\n  zonefile: %[1]szone\n  provide-xfr: 0.0.0.0/0 NOKEY\n", z.name)
		if z.primary != "" {
			conf += fmt.Sprintf("  request-xfr: %s NOKEY\n  allow-notify: %[1]s NOKEY\n", z.primary)
		}
	}
	b.write(name+".conf", conf)
	b.startIn(host, name, "nsd", "-d", "-c", name+".conf")
}

func bindAt(b bench, host, name, address string, zones ...servedZone) {
	conf := fmt.Sprintf(`controls {};
options {
  directory %q; pid-file none; session-keyfile none; listen-on { %s; }; listen-on-v6 { none; };
  recursion no; dnssec-validation no; notify no; allow-transfer { any; };
};
`, b.dir, address)
	for _, z := range zones {
		role := "type primary;"
		if z.primary != "" {
			role = "type secondary; primaries { " + z.primary + "; };"
		}
		conf += fmt.Sprintf("zone %q { file \"%[1]szone\"; %s };\n", z.name, role)
	}
	b.write(name+".conf", conf)
	b.startIn(host, name, "named", "-g", "-n", "1", "-c", filepath.Join(b.dir, name+".conf"))
}

func knotAt(b bench, host, name, address string, zones ...servedZone) {
	var remotes, entries string
	for _, z := range zones {
		entries += fmt.Sprintf("  - domain: %s\n    file: %[1]szone\n    acl: anyone\n", z.name)
		if z.primary != "" {
			remotes += fmt.Sprintf("remote:\n  - id: %s\n    address: %s\n", z.name, z.primary)
			entries += "    master: " + z.name + "\n"
		}
	}
	b.runKnot(host, name, address, remotes+"acl:\n  - id: anyone\n    address: 0.0.0.0/0\n    action: [transfer, notify]\nzone:\n"+entries)
}

func (b bench) runKnot(host, name, address, rest string) {
	state := filepath.Join(b.dir, name)
	b.check(os.Mkdir(state, 0o700))
	b.write(name+".conf", fmt.Sprintf(`server:
  listen: %s@53
  rundir: %[2]s
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: %[2]s
template:
  - id: default
    storage: %[3]s
%s`, address, state, b.dir, rest))
	b.startIn(host, name, "knotd", "-c", name+".conf")
}
