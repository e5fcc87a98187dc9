package server

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/resolver"
)

var errClosed = errors.New("the server is closed")

// Answer returns the reply to one message, as if the client had sent it to a listener by that protocol: the same
// access lists, limits, views, policy, hooks and metrics apply. Neither message has TCP's two bytes of length.
// Only a reply for [resolver.UDP] is cut to the size that the query allows.
//
// A failure to resolve is a reply too. There is no reply and no error where a listener would send nothing, as
// for a query that policy drops. Hooks get ctx's values. If ctx ends first, the lookup goes on and fills the cache.
func (s *Server) Answer(ctx context.Context, query []byte, client netip.Addr, protocol resolver.Protocol) ([]byte, error) {
	switch {
	case !client.IsValid():
		return nil, errors.New("the client has no address; give its own, or 127.0.0.1 for this program")
	case protocol > resolver.QUIC:
		return nil, fmt.Errorf("there is no protocol %d", protocol)
	case len(query) > dns.MaxMsgSize:
		return nil, fmt.Errorf("the query has %d bytes, and a DNS message at most %d", len(query), dns.MaxMsgSize)
	case s.running.Err() != nil:
		return nil, errClosed
	case ctx.Err() != nil:
		return nil, ctx.Err()
	}
	from := netip.AddrPortFrom(client.Unmap().WithZone(""), 0)
	reply, finish := s.daemon.Exchange(&listener.Request{Wire: query, Client: from, Protocol: transport.Protocol(protocol), Proxied: true})
	if finish == nil {
		return reply, nil
	}
	return s.await(ctx, finish)
}

// await runs finish on a goroutine that Close waits for, and gives it a context that Close ends.
func (s *Server) await(ctx context.Context, finish func(context.Context) []byte) ([]byte, error) {
	done := make(chan []byte, 1)
	started := s.goUnlessClosed(func() {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(s.serving, cancel)()
		done <- finish(ctx)
	})
	if !started {
		return nil, errClosed
	}
	select {
	case reply := <-done:
		return reply, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (s *Server) goUnlessClosed(work func()) (started bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running.Err() != nil {
		return false
	}
	s.goroutines.Go(work)
	return true
}
