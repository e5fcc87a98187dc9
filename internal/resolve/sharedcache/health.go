package sharedcache

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/valkey-io/valkey-go"
	"go.uber.org/zap"
)

const (
	// A store that has failed is tried again soon, since the delay may have been this host's own.
	firstRetry = 5 * time.Millisecond
	pollEvery  = time.Second
)

var errNotConnected = errors.New("there is no connection to the store")

// monitor decides whether queries may wait for the store, and follows the fleet's flushes.
func (s *Store) monitor(ctx context.Context, f *flushFollower) {
	defer s.up.Store(false)
	var announced, warned bool
	for retry := firstRetry; ctx.Err() == nil; {
		wait := pollEvery
		if err := s.check(ctx, f); err == nil {
			if !s.up.Swap(true) {
				s.lateReads.Store(0)
			}
			if !announced {
				s.cfg.Log.Info("the shared cache is in use")
			}
			retry, announced, warned = firstRetry, true, false
		} else {
			s.up.Store(false)
			if retry == pollEvery && !warned && ctx.Err() == nil {
				s.cfg.Log.Warn("resolving without the shared cache until it is back", zap.Error(s.redact(err)))
				announced, warned = false, true
			}
			wait, retry = retry, min(2*retry, pollEvery)
		}
		select {
		case <-ctx.Done():
		case <-s.readingStopped:
		case <-time.After(wait):
		}
	}
}

// check returns nil if the store is fit to be read. Flushes come first, so that no entry is taken
// which one of them has outdated.
func (s *Store) check(ctx context.Context, f *flushFollower) error {
	client, err := s.connect()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	now := s.cfg.Now()
	if err := f.catchUp(ctx, client); err != nil {
		return err
	}
	s.caughtUp.Store(&now)
	if s.up.Load() {
		return nil
	}
	key := s.logKey()
	if failedKey := s.failedKey.Load(); failedKey != nil {
		key = *failedKey // in a Cluster, it leads to the node that failed
	}
	start := time.Now()
	_, err = valueOf(client.Do(ctx, readEntry(client, key)))
	if took := time.Since(start); err == nil && took > s.cfg.Timeout {
		return fmt.Errorf("a read took %s, which is more than cache.shared.timeout", took.Round(100*time.Microsecond))
	}
	return err
}

// connect makes the client, once. From then on it mends its own connections.
func (s *Store) connect() (valkey.Client, error) {
	if client := s.client.Load(); client != nil {
		return *client, nil
	}
	client, err := valkey.NewClient(valkey.ClientOption{
		InitAddress: s.cfg.Addresses, TLSConfig: s.cfg.TLS, Username: s.cfg.Username, Password: s.cfg.Password,
		Dialer: net.Dialer{Timeout: exchangeTimeout}, ConnWriteTimeout: 2 * exchangeTimeout,
		DisableCache: true, DisableRetry: true, AlwaysPipelining: true, ClientSetInfo: valkey.DisableClientSetInfo,
		PipelineMultiplex: -1, ReadBufferEachConn: 64 << 10, WriteBufferEachConn: 64 << 10, // one small connection to each node
	})
	if err != nil {
		if client != nil {
			client.Close()
		}
		return nil, err
	}
	s.client.Store(&client)
	return client, nil
}

// redact is for servers that repeat a command which they do not know, password and all.
func (s *Store) redact(err error) error {
	if s.cfg.Password == "" {
		return err
	}
	return errors.New(strings.ReplaceAll(err.Error(), s.cfg.Password, "(password)"))
}
