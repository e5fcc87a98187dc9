//go:build unix

package cli

import (
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestSlowAdminClientsHoldUpNoOne(t *testing.T) {
	for name, sent := range map[string]string{
		"silent":           "",
		"half a header":    "GET /readyz HTTP/1.1\r\nHo",
		"idle":             "GET /readyz HTTP/1.1\r\nHost: localhost\r\n\r\n",
		"no body":          "GET /readyz HTTP/1.1\r\nHost: localhost\r\nContent-Length: 10\r\n\r\n",
		"no chunk":         "GET /metrics HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n",
		"no trace's body":  "POST /api/trace HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: 10\r\n\r\n",
		"no status's body": "POST /v1/status HTTP/1.1\r\nHost: localhost\r\nContent-Length: 10\r\n\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			p := newServerProcess(t, "serve")
			p.start()
			for network, address := range map[string]string{"tcp": p.admin, "unix": p.path("ctl")} {
				for range 200 {
					conn, err := net.Dial(network, address)
					p.check(err)
					defer conn.Close()
					_, _ = io.WriteString(conn, sent) // it may have given way already
				}
			}
			p.contains(p.get("/readyz"), "ok")
			p.contains(p.get("/healthz"), "ok")
			p.contains(p.get("/metrics"), "sotto_build_info")
			p.contains(p.run("ctl", "status"), "exit status 0")
		})
	}
}

func TestTheResolverCanBeWatchedDuringAReload(t *testing.T) {
	p := newServerProcess(t, "serve")
	p.start()
	p.check(os.Remove(p.path("hosts")))
	p.check(syscall.Mkfifo(p.path("hosts"), 0o600))
	hosts, err := os.OpenFile(p.path("hosts"), os.O_RDWR, 0)
	p.check(err)
	defer hosts.Close()
	reloaded := make(chan string, 1)
	go func() { reloaded <- p.run("ctl", "reload") }()
	// This is more than a pipe holds, so once it is written the reload is reading, and waits for the rest.
	_ = hosts.SetWriteDeadline(time.Now().Add(processWait)) // not every system can
	_, err = hosts.WriteString(strings.Repeat("# padding\n", 200_000))
	p.check(err)

	// The command that waits for the reload is the oldest connection, and must not give way.
	for range 200 {
		conn, err := net.Dial("unix", p.path("ctl"))
		p.check(err)
		defer conn.Close()
	}
	for _, path := range []string{"/metrics", "/", "/api/status", "/readyz"} {
		p.get(path)
	}
	for _, command := range [][]string{{"status"}, {"trace", "www.example"}, {"forward", "list"}, {"drain"}, {"drain", "stop"}} {
		p.contains(p.run(append([]string{"ctl"}, command...)...), "exit status 0")
	}

	_, err = hosts.WriteString("192.0.2.2 www.example\n")
	p.check(err)
	p.check(hosts.Close())
	p.contains(<-reloaded, "reloaded", "exit status 0")
	p.contains(p.lookUpWWW(), "192.0.2.2")
}
