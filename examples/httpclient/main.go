// Command httpclient prints a web page, whose name it resolves and validates by itself.
//
//	httpclient [-secure] [-forwarder SERVER] [-anchor FILE] URL
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/resolver"
	"github.com/sottodns/sotto/trustanchors"
)

func fetch(cfg resolver.Config, secure bool, url string) error {
	r, err := resolver.New(cfg)
	if err != nil {
		return err
	}
	defer r.Close()
	dialer := resolver.Client{Resolver: r, RequireSecure: secure}
	client := &http.Client{Transport: &http.Transport{DialContext: dialer.DialContext, ForceAttemptHTTP2: true}, Timeout: time.Minute}

	response, err := client.Get(url)
	if failure, ok := errors.AsType[*dnswire.Error](err); ok && failure.Bogus() {
		return fmt.Errorf("forged or broken: %w", failure)
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(os.Stdout, response.Body)
	return err
}

func main() {
	log.SetFlags(0)
	var cfg resolver.Config
	secure := flag.Bool("secure", false, "refuse a name that DNSSEC does not prove")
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
		log.Fatal("give one URL, after any flags")
	}
	if err := fetch(cfg, *secure, flag.Arg(0)); err != nil {
		log.Fatal(err)
	}
}
