package daemon

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

const (
	hostCheckEvery = 2 * time.Second
	// clockJump is more than NTP slews the clock between two checks, and less than a nap.
	clockJump = 5 * time.Second
)

// A hostState is one look at the host.
type hostState struct {
	wall, running time.Time // the second does not advance during sleep
	networks      []netip.Prefix
}

func (d *Daemon) lookAtHost() hostState {
	return hostState{d.opts.Now().Round(0), time.Now(), networks()}
}

// watchHost notices when the host has slept, moved to another network, or had its clock set.
func (d *Daemon) watchHost(ctx context.Context) {
	last := d.lookAtHost()
	every(ctx, hostCheckEvery, func() {
		now := d.lookAtHost()
		d.noteHost(last, now)
		last = now
	})
}

func (d *Daemon) noteHost(last, now hostState) {
	switch jump := now.wall.Sub(last.wall) - now.running.Sub(last.running); {
	case jump < -clockJump:
		// TTLs follow the wall clock, so they would last that much too long.
		d.log.Warn("the clock was set back: emptying the cache", zap.Duration("by", -jump.Round(time.Second)))
		d.flushMain(cache.Scope{Name: dnswire.Root, Tree: true})
	case jump > clockJump:
		d.log.Info("the host woke, or its clock was set forward", zap.Duration("by", jump.Round(time.Second)))
	case !slices.Equal(last.networks, now.networks):
		d.log.Info("the host's networks have changed")
	default:
		return
	}
	d.resolver.NetworkChanged()
}

// networks lists the host's addresses. Of an IPv6 address only the prefix counts, since temporary
// addresses come and go within it.
func networks() (prefixes []netip.Prefix) {
	addrs, _ := net.InterfaceAddrs() // where they cannot be listed, no change is seen
	for _, addr := range addrs {
		prefix, err := netip.ParsePrefix(addr.String())
		if err != nil || !prefix.Addr().IsGlobalUnicast() {
			continue
		}
		if prefix.Addr().Is6() {
			prefix, _ = prefix.Addr().Prefix(64)
		}
		prefixes = append(prefixes, prefix)
	}
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	return slices.Compact(prefixes)
}
