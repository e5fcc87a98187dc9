// Hooks is the sotto command with a hook of its own, which tells each client its address at whoami.internal.
package main

import (
	"context"
	"os"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/server"
)

func whoami(_ context.Context, q server.Query) (reply *resolver.Result, reuse time.Duration) {
	header := dns.RR_Header{Name: q.Name, Rrtype: dns.TypeTXT, Class: dns.ClassINET}
	address := &dns.TXT{Hdr: header, Txt: []string{q.Client.String()}}
	return &resolver.Result{Answer: []dns.RR{address}}, 0 // no reuse, since each client's reply is its own
}

func main() {
	os.Exit(server.Main(server.Hook{Zones: []string{"whoami.internal"}, Types: []uint16{dns.TypeTXT}, Before: whoami}))
}
