//go:build interop

package interop

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"unsafe"

	"go.yaml.in/yaml/v3"
	"golang.org/x/sys/unix"
)

// TestKubernetesPods runs what the manifests run, and reaches it as the kubelet and other pods would.
func TestKubernetesPods(t *testing.T) {
	const v4, v6 = "10.244.0.7", "fd00:10:244::7"
	for _, tc := range []struct {
		name      string
		addresses []string
		prepare   func(bench)
	}{
		{"IPv6 alone", []string{v6}, func(bench) {}},
		{"dual stack", []string{v4, v6}, func(bench) {}},
		{"IPv6 turned off", []string{v4}, func(b bench) {
			b.check(os.WriteFile("/proc/sys/net/ipv6/conf/all/disable_ipv6", []byte("1"), 0))
		}},
		{"a kernel without IPv6", []string{v4}, refuseIPv6Sockets},
	} {
		t.Run(tc.name, func(t *testing.T) {
			b := newBench(t)
			runtime.LockOSThread() // for good, so that the thread ends with the test. Its children inherit its network.
			b.check(unix.Unshare(unix.CLONE_NEWNET))
			b.run("ip link set lo up")
			for _, address := range tc.addresses {
				b.run("ip address add " + address + " dev lo")
			}
			tc.prepare(b)
			startPods(b, tc.addresses[0])
			for _, address := range tc.addresses {
				admin := "curl -gsSf --noproxy * http://" + net.JoinHostPort(address, "8053")
				b.until(admin+"/metrics", "sotto_shared_cache_up 1")
				b.run(admin + "/healthz")
				b.run(admin + "/readyz")
				for _, way := range []string{"-p 5300 +notcp", "-p 5300 +tcp", "-p 8530 +tls"} {
					b.shows(fmt.Sprintf("dig @%s -b %[1]s %s localhost", address, way), "127.0.0.1")
				}
				b.shows("valkey-cli -h "+address+" ping", "NOAUTH")
			}
		})
	}
}

// startPods gives both pods one address, which stands in for the name of Valkey's Service.
func startPods(b bench, address string) {
	path, _ := b.deployed("kubernetes/kustomization.yaml")
	b.write("secret", authSecret)
	b.write("password", "open-sesame")
	b.run("openssl req -x509 -newkey ed25519 -nodes -subj /CN=sotto -keyout tls.key -out tls.crt")
	local := strings.NewReplacer("/run/sotto/fleet", b.dir, "/run/sotto/tls", b.dir, "/var/lib/sotto", b.dir, "/etc/sotto", b.dir,
		"# tls:", "tls:", "sotto-valkey:6379", net.JoinHostPort(address, "6379"), "$(PASSWORD)", "open-sesame")
	for document := range strings.SplitSeq(b.run("kubectl kustomize "+filepath.Dir(path)), "\n---\n") {
		var object struct {
			Kind string
			Data map[string]string
			Spec struct {
				Families string `yaml:"ipFamilyPolicy"`
				Template struct {
					Spec struct {
						Containers []struct{ Command, Args []string }
					}
				}
			}
		}
		b.check(yaml.Unmarshal([]byte(local.Replace(document)), &object))
		switch object.Kind { // which kustomize puts in this order
		case "ConfigMap":
			b.write("sotto.yaml", object.Data["sotto.yaml"])
		case "Service":
			if object.Spec.Families != "PreferDualStack" {
				b.Errorf("a Service has only one family:\n%s", document)
			}
		case "Deployment":
			container := object.Spec.Template.Spec.Containers[0]
			if len(container.Command) == 0 {
				container.Command = []string{b.sotto}
			}
			p := b.start(container.Command[0], append(container.Command[1:], container.Args...)...)
			b.Cleanup(func() { _ = p.Kill() }) // without the drain's delay
		}
	}
}

// refuseIPv6Sockets has this thread and its children fare as on a kernel that was started with ipv6.disable=1.
func refuseIPv6Sockets(b bench) {
	const load, unless, give = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, unix.BPF_RET | unix.BPF_K
	const call, firstArgument = 0, 16 // offsets in struct seccomp_data
	filter := []unix.SockFilter{
		{Code: load, K: call}, {Code: unless, K: unix.SYS_SOCKET, Jf: 3},
		{Code: load, K: firstArgument}, {Code: unless, K: unix.AF_INET6, Jf: 1},
		{Code: give, K: unix.SECCOMP_RET_ERRNO | uint32(unix.EAFNOSUPPORT)},
		{Code: give, K: unix.SECCOMP_RET_ALLOW},
	}
	program := &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if _, _, errno := unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(program))); errno != 0 {
		b.Fatal(errno)
	}
}
