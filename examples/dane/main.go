// Command dane checks a TLS server's certificate against its TLSA records (RFC 6698). It knows only
// the usage DANE-EE, by which the records take the place of a certificate authority.
//
//	dane [-forwarder SERVER] [-anchor FILE] HOST:PORT
package main

import (
	"context"
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/idna"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/trustanchors"
)

const daneEE = 3

func check(cfg resolver.Config, address string) error {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return err
	}
	serverName, err := idna.Lookup.ToASCII(host)
	if err != nil {
		return err
	}
	r, err := resolver.New(cfg)
	if err != nil {
		return err
	}
	defer r.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()

	records, err := secureTLSA(ctx, r, "_"+port+"._tcp."+host)
	if err != nil {
		return err
	}
	conn, err := resolver.Client{Resolver: r}.DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	return tls.Client(conn, &tls.Config{
		ServerName:         serverName,
		InsecureSkipVerify: true, // DANE-EE heeds neither issuer, name nor dates (RFC 7671 §5.1)
		VerifyConnection: func(state tls.ConnectionState) error {
			for _, record := range records {
				if record.Verify(state.PeerCertificates[0]) == nil {
					return nil
				}
			}
			return errors.New("the certificate matches no TLSA record")
		},
	}).HandshakeContext(ctx)
}

func secureTLSA(ctx context.Context, r *resolver.Resolver, name string) (records []*dns.TLSA, _ error) {
	result, err := r.Resolve(ctx, name, dns.TypeTLSA)
	if err != nil {
		return nil, err
	}
	if result.Status != dnswire.Secure {
		return nil, fmt.Errorf("%s: %w", name, resolver.ErrInsecure)
	}
	for _, rr := range result.Answer {
		if record, ok := rr.(*dns.TLSA); ok && record.Usage == daneEE {
			records = append(records, record)
		}
	}
	if len(records) == 0 {
		return nil, fmt.Errorf("%s has no TLSA record of the usage DANE-EE", name)
	}
	return records, nil
}

func main() {
	log.SetFlags(0)
	var cfg resolver.Config
	flag.Func("forwarder", "ask this `server`, not the root servers", func(text string) error {
		server, err := resolver.ParseForwarder(text)
		cfg.Routes = []resolver.Route{{Zone: dnswire.Root, To: []resolver.Forwarder{server}}}
		return err
	})
	flag.Func("anchor", "trust the keys in this `file`, not the Internet's", func(path string) (err error) {
		cfg.Anchors, err = trustanchors.Load(trustanchors.Config{Files: []string{path}})
		return err
	})
	flag.Parse()
	if flag.NArg() != 1 {
		log.Fatal("give one HOST:PORT, after any flags")
	}
	if err := check(cfg, flag.Arg(0)); err != nil {
		log.Fatal(err)
	}
	fmt.Println(flag.Arg(0), "has the key that DNSSEC proves")
}
