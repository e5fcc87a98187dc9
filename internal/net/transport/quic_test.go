package transport_test

import (
	"errors"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	. "github.com/sottodns/sotto/internal/net/transport" //nolint:revive // the package under test
	"github.com/sottodns/sotto/internal/testnet/memnet"
)

func TestAPingFindsQUICWithFewDatagrams(t *testing.T) {
	each(t, []Protocol{QUIC}, func(w *world) {
		closed, silent, other := netip.MustParseAddrPort("192.0.2.2:853"), netip.MustParseAddrPort("192.0.2.3:853"), netip.MustParseAddrPort("192.0.2.4:853")
		w.Handle(silent, func(Protocol, netip.AddrPort, []byte) []byte { return nil })
		w.Handle(other, func(_ Protocol, _ netip.AddrPort, packet []byte) []byte { return packet })
		for addr, want := range map[netip.AddrPort]struct {
			err  error
			sent int32
		}{server: {nil, 1}, closed: {syscall.ECONNREFUSED, 1}, silent: {os.ErrDeadlineExceeded, 2}, other: {os.ErrDeadlineExceeded, 2}} {
			var sent atomic.Int32
			w.Tap(func(p memnet.Packet) {
				if p.To == addr {
					sent.Add(1)
				}
			})
			if err := w.client.PingQUIC(addr, 4*time.Second); !errors.Is(err, want.err) || sent.Load() != want.sent {
				w.Errorf("%s: %v after %d datagrams, want %v after %d", addr, err, sent.Load(), want.err, want.sent)
			}
		}
	})
}
