// Package demo shows sotto at work. It signs a small hierarchy with new keys, serves it and resolves
// in it through sockets on 127.0.0.1, and reports what a client got and what an eavesdropper saw.
// It reaches no other address, and writes files only if it is kept running.
//
// Start at [Run].
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/sottodns/sotto/internal/config"
)

// Options says how to run the demo.
type Options struct {
	Keep   bool // go on serving until the context ends
	Colour bool
}

// Run plays the scenes, and fails if any does not go as it should.
func Run(ctx context.Context, out io.Writer, opts Options) error {
	return run(ctx, out, opts, newHierarchy(), resolverSettings())
}

func run(ctx context.Context, out io.Writer, opts Options, sites hierarchy, settings *config.Config) error {
	p := presenter{&testbed{sites: sites}, &printer{out: out, colour: opts.Colour}}
	defer p.testbed.close()
	if err := p.testbed.start(ctx, settings); err != nil {
		return fmt.Errorf("cannot set up the demo: %w", err)
	}
	p.out.line("%d newly signed zones, their servers and a resolver are running on %s.", len(sites), p.testbed.addr.Addr())
	p.out.line("A client asks the resolver; a wiretap sits between the resolver and the servers.")
	p.play(ctx)
	switch {
	case ctx.Err() != nil:
		return errors.New("interrupted")
	case p.out.failed > 0:
		return fmt.Errorf("%d of the scenes did not go as they should", p.out.failed)
	case opts.Keep:
		p.keep(ctx)
	default:
		p.out.line("\nTo ask questions of your own, run: sotto demo --keep")
	}
	return nil
}

// keep leaves the testbed to the user, with the wiretap on.
func (p presenter) keep(ctx context.Context) {
	p.out.heading(fmt.Sprintf("The resolver is serving on %s. In another terminal, try:", p.testbed.addr))
	for _, name := range []string{"oncology.clinic.example", "my-secret.clinic.example", "my-secret.plain.example", "www.mismatch.example"} {
		p.out.line("   dig @%s -p %d %s", p.testbed.addr.Addr(), p.testbed.addr.Port(), name)
	}
	p.offerExamples()
	overheard := make(chan packet, 256)
	p.testbed.network.tap(func(pkt packet) {
		select {
		case overheard <- pkt:
		default: // a stalled terminal must not stall the resolver
		}
	})
	p.out.line("\nWhat the wiretap sees appears here. Ctrl-C stops everything.")
	context.AfterFunc(ctx, func() {
		p.testbed.network.tap(nil)
		close(overheard)
	})
	for pkt := range overheard {
		if pkt.outbound {
			p.out.row("wiretap", pkt.String())
		}
	}
}
