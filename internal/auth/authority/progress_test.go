package authority

import (
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

func TestTheEndOfATransferIsFound(t *testing.T) {
	// A number is an SOA's serial, "a" is any other record, and "|" parts messages. The client has serial 5.
	for _, reply := range []string{
		"7 a a 7", "7|a|a|7", "7|7", "5", "4", "", "7 5 a 7 a|7", "7|5|6|a|6|a|7|7", "7 5 7|a|7",
	} {
		query, _ := new(dns.Msg).SetIxfr("example.", 5, ".", ".").Pack()
		p, messages := newProgress(query, transferring), strings.Split(reply, "|")
		for i, text := range messages {
			var m dns.Msg
			for word := range strings.FieldsSeq(text) {
				rr, _ := dns.NewRR("example. A 192.0.2.1")
				if _, err := strconv.Atoi(word); err == nil {
					rr, _ = dns.NewRR("example. SOA . . " + word + " 1 1 1 1")
				}
				m.Answer = append(m.Answer, rr)
			}
			wire, _ := m.Pack()
			if more := p.advance(wire); more != (i < len(messages)-1) {
				t.Errorf("%q: after message %d, more is %v", reply, i, more)
			}
		}
	}
}
