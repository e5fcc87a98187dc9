package zone_test

import (
	"fmt"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
)

func BenchmarkLookup(b *testing.B) {
	for _, hosts := range []int{100, 60_000} {
		text := fmt.Sprintf("@ SOA ns admin 1 1 1 1 1\n$GENERATE 1-%[1]d h$ A 192.0.2.1\n$GENERATE 1-%[1]d d$ NS h$\n", hosts)
		z := must(zone.Parse(text, origin, dnswire.Covert{}))
		for _, kind := range []struct{ name, format string }{{"answer", "h%d"}, {"referral", "www.d%d"}, {"denial", "x%d"}} {
			var questions []dnswire.Question
			for i := range hosts {
				name := dnswire.MustName(fmt.Sprintf(kind.format+".example.", 1+i*7919%hosts))
				questions = append(questions, dnswire.Question{Name: name, Type: dns.TypeA})
			}
			b.Run(fmt.Sprint(kind.name, "/", hosts), func(b *testing.B) {
				for i := 0; b.Loop(); i++ {
					z.Lookup(questions[i%hosts], false)
				}
			})
		}
	}
}
