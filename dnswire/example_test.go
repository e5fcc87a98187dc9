package dnswire_test

import (
	"fmt"
	"log"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

func Example() {
	name := dnswire.MustName("WWW.Example")
	response := dnswire.Message{
		Flags:    dnswire.QR | dnswire.AA,
		Question: dnswire.Question{Name: name, Type: dns.TypeA},
		Answer:   []dnswire.RRset{{Name: name, Type: dns.TypeA, TTL: 300, Data: [][]byte{{192, 0, 2, 1}}}},
	}
	wire := response.Append(nil)

	m, err := dnswire.Parse(wire)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(wire), "bytes for", m.Question)
	fmt.Println(m.Answer[0].RRs()[0])
	// Output:
	// 45 bytes for www.example. A
	// www.example.	300	IN	A	192.0.2.1
}

// A server reads each packet into the same Query, and starts its reply from that.
func ExampleQuery() {
	packet, err := new(dns.Msg).SetQuestion("WWW.Example.", dns.TypeA).Pack()
	if err != nil {
		log.Fatal(err)
	}

	var q dnswire.Query
	if err := q.Read(packet); err != nil {
		log.Fatal(err) // a server would send q.Reply(dns.RcodeFormatError)
	}
	reply := q.Reply(dns.RcodeSuccess)
	reply.Answer = []dnswire.RRset{{Name: q.Question().Name, Type: dns.TypeA, TTL: 300, Data: [][]byte{{192, 0, 2, 1}}}}
	wire := reply.AppendWithin(nil, q.UDPLimit())
	q.Respell(wire)

	var got dns.Msg
	if err := got.Unpack(wire); err != nil {
		log.Fatal(err)
	}
	fmt.Println(got.Answer[0])
	// Output: WWW.Example.	300	IN	A	192.0.2.1
}
