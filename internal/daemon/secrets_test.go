package daemon

import (
	"errors"
	"fmt"
	"testing"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/cookie"
	"github.com/sottodns/sotto/internal/wire/algorithm"
	"github.com/sottodns/sotto/internal/zone/signer"
	"github.com/sottodns/sotto/internal/zone/tsig"
)

func TestNoVerbPrintsAKey(t *testing.T) {
	nsk, err1 := dnsenc.GenerateKey(dnsenc.X25519, 0, "")
	dnssec, err2 := algorithm.All()[0].Generate(1024)
	shared, err3 := tsig.NewKey(dnswire.MustName("k"), "hmac-sha256", []byte("secret"))
	if err := errors.Join(err1, err2, err3); err != nil {
		t.Fatal(err)
	}
	for want, keys := range map[string][]any{
		nsk.String():    {nsk, *nsk},
		dnssec.String(): {dnssec, *dnssec, signer.Key{PrivateKey: dnssec}},
		"k.":            {shared, *shared},
		"cookie secret": {cookie.Secret{1, 2}},
	} {
		for _, key := range keys {
			for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%d", "%x"} {
				if got := fmt.Sprintf(verb, key); got != want {
					t.Errorf("%s of a %T is %s", verb, key, got)
				}
			}
		}
	}
}
