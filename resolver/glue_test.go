package resolver_test

import (
	"fmt"
	"testing"

	"github.com/sottodns/sotto/resolver"
)

// A rule that judges a name by its servers' addresses must see every one that may be asked.
func TestNameServersListsTheGlueOfAServersOwnZone(t *testing.T) {
	const world = `
-- zone example. unsigned --
shop NS ns.dns.net.
-- zone net. unsigned --
dns    NS ns.dns.net.
ns.dns A  192.0.2.1
-- zone dns.net. unsigned --
ns A 192.0.2.2
-- zone shop.example. unsigned --
www A 192.0.2.80
-- servers --
old.test. 192.0.2.1 dns.net. shop.example.
new.test. 192.0.2.2 dns.net. shop.example.
`
	inScene(t, world, resolver.Config{}, func(s *scene) {
		q := addressQuery("www.shop.example.")
		_, err := s.r.Answer(s.t.Context(), q)
		s.must(err)
		servers, err := s.r.NameServers(s.t.Context(), resolver.ServerQuery{Question: q.Question, Addresses: true, Wait: true})
		s.must(err)
		if got, want := fmt.Sprint(servers), "[{ns.dns.net. [192.0.2.2 192.0.2.1]}]"; got != want {
			s.t.Errorf("got %s, want %s", got, want)
		}
	})
}
