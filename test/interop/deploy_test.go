//go:build interop

package interop

import (
	"os"
	"path/filepath"
	"testing"
)

func (b bench) deployed(name string) (path, text string) {
	path, err := filepath.Abs(filepath.Join("../../deploy", name))
	b.check(err)
	content, err := os.ReadFile(path)
	b.check(err)
	return path, string(content)
}

// TestFollowsSwappedConfigMap changes the settings as the kubelet does, by turning a link to a new folder.
func TestFollowsSwappedConfigMap(t *testing.T) {
	b := newBench(t)
	swap := func(version, address string) {
		b.run("mkdir " + version)
		b.write(version+"/sotto.yaml", "auto-reload: true\nlisten: {dns: 127.0.0.1:OURS}\ncontrol-socket: "+b.dir+"/ctl\n"+
			"forward: [{zone: ., to: [127.0.0.1:THEIRS]}]\nlocal: {records: [nas.home.arpa. A "+address+"]}\n")
		b.run("ln -s " + version + " ..next")
		b.run("mv -T ..next ..data")
	}
	swap("..1", "192.0.2.1")
	b.run("ln -s ..data/sotto.yaml sotto.yaml")
	b.start(b.sotto, "serve", "-c", "sotto.yaml")
	b.until(digOurs+"nas.home.arpa", "192.0.2.1")
	swap("..2", "nonsense")
	b.until("cat sotto.log", "cannot reload")
	b.until(digOurs+"nas.home.arpa", "192.0.2.1")
	swap("..3", "192.0.2.3")
	b.until(digOurs+"nas.home.arpa", "192.0.2.3")
}
