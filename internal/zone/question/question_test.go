package question

import "testing"

func TestParse(t *testing.T) {
	for _, tc := range [][3]string{
		{"Example.COM", "", "example.com. A"},
		{".", "nsk", ". NSK"},
		{"example", "type65", "example. HTTPS"},
		{"example", "any", "example. ANY"},
		{"192.0.2.1", "", "1.2.0.192.in-addr.arpa. PTR"},
		{"::ffff:192.0.2.1", "NSK", "1.2.0.192.in-addr.arpa. NSK"},
		{"_sip.Bücher.example", "srv", "_sip.xn--bcher-kva.example. SRV"},
		{"_443._tcp.BÜCHER.example.", "tlsa", "_443._tcp.xn--bcher-kva.example. TLSA"},
		{"r3---sn.bu\u0308cher。example", "", "r3---sn.xn--bcher-kva.example. A"},
		{"straße.example", "", "xn--strae-oqa.example. A"},
		{`a\.b\032c.bücher.example`, "", `a\.b\ c.xn--bcher-kva.example. A`},
		{`b\195\188cher.example`, "", `b\195\188cher.example. A`},
		{`bü\099her.example`, "", ""},
		{`a\.bücher.example`, "", ""},
		{"a＼046b.example", "", ""},
		{"b\xfccher.example", "", ""},
		{"\u00ad.", "", ""},
		{"example", "AXFR", ""},
		{"example", "TYPE65536", ""},
		{"a..b", "", ""},
		{"", "", ""},
		{"example.com?x=1#top", "", "example.com. A"},
		{"localhost:8080/", "", "localhost. A"},
		{"a/b.example", "", "a/b.example. A"},
		{"My Printer._ipp._tcp.example", "SRV", `my\ printer._ipp._tcp.example. SRV`},
		{"https://user:secret@WWW.example.com:8443/50%?q=x.arpa#top", "", "www.example.com. A"},
		{"http://bücher.example?q", "AAAA", "xn--bcher-kva.example. AAAA"},
		{"www.example.com/login", "", "www.example.com. A"},
		{" example.com:443\n", "", "example.com. A"},
		{"https://192.0.2.1/", "", "1.2.0.192.in-addr.arpa. PTR"},
		{"[::ffff:192.0.2.1]:53", "", "1.2.0.192.in-addr.arpa. PTR"},
		{"example.com  mx", "AAAA", "example.com. MX"},
		{"example.com.\tIN\tTXT", "", "example.com. TXT"},
		{"1.0/25.2.0.192.in-addr.arpa", "PTR", "1.0/25.2.0.192.in-addr.arpa. PTR"},
		{`a\ b\:c.example`, "", `a\ b:c.example. A`},
		{"example.com:https", "", ""},
		{"example.com AAAAA", "", ""},
		{"https:///path", "", ""},
		{"tls://192.0.2.53", "", ""},
	} {
		if q, err := Parse(tc[0], tc[1]); (err != nil) != (tc[2] == "") || err == nil && q.String() != tc[2] {
			t.Errorf("%q: got %s, %v", tc, q, err)
		}
	}
}
