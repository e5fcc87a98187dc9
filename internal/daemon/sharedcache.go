package daemon

import (
	"context"
	"crypto/tls"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/resolve/sharedcache"
	"github.com/sottodns/sotto/internal/sys/textfile"
)

var errNoFleet = errors.New("this resolver is in no fleet; set cache.shared, or leave out --fleet")

// loadSharedCache connects to nothing. It keeps the old store, with its connections, if that still suits.
func (l loader) loadSharedCache(c, old *loadedConfig, errs *loadErrors) {
	shared := c.settings.Cache.Shared
	if len(shared.Addresses) == 0 {
		return
	}
	var link sharedcache.Config
	var before config.SharedCache
	if old.sharedCache != nil {
		link, before = old.sharedCache.Config(), old.settings.Cache.Shared
	}
	link = sharedcache.Config{
		Addresses: shared.Addresses, Username: shared.Username, Password: link.Password, Secret: link.Secret, Timeout: shared.Timeout,
		Covert: l.queryPath.cache.Covert(), Now: l.opts.Now, Log: l.opts.Log,
	}
	var err error
	if !isSpentPipe(shared.SecretFile, before.SecretFile) {
		link.Secret, err = sharedcache.ReadSecret(shared.SecretFile)
		errs.blame("cache.shared.secret-file", err)
	}
	if !isSpentPipe(shared.PasswordFile, before.PasswordFile) {
		link.Password, err = readStorePassword(shared.PasswordFile)
		errs.blame("cache.shared.password-file", err)
	}
	if shared.TLS {
		link.TLS = &tls.Config{RootCAs: c.resolver.RootCAs, ServerName: shared.TLSName, MinVersion: tls.VersionTLS12}
	}
	if old.sharedCache == nil {
		c.sharedCache = sharedcache.New(link)
	} else {
		c.sharedCache = old.sharedCache.Reconfigured(link)
	}
}

// isSpentPipe reports whether a path is the one that was read before, and cannot be read a second time.
func isSpentPipe(path, before string) bool {
	info, err := os.Stat(path)
	return path == before && err == nil && info.Mode()&fs.ModeNamedPipe != 0
}

func readStorePassword(path string) (string, error) {
	if path == "" {
		return "", nil
	}
	password, err := textfile.Read(path, 4096)
	return strings.TrimSpace(string(password)), err
}

// sharing is the settings that keep some of a fleet's answers from an instance.
type sharing struct {
	Site   string         `json:"site"`
	Exempt []dnswire.Name `json:"exempt"`
}

// sharing returns nil if there is no shared cache.
func (c *loadedConfig) sharing() *sharing {
	if c.sharedCache == nil {
		return nil
	}
	shared := c.settings.Cache.Shared
	return &sharing{shared.Site, slices.Sorted(slices.Values(shared.Exempt))}
}

// noLongerShared returns the zones in which the cache may hold answers from instances that are now kept apart.
func noLongerShared(before, now *sharing) []dnswire.Name {
	switch {
	case before == nil || now == nil:
		return nil
	case before.Site != now.Site:
		return []dnswire.Name{dnswire.Root}
	}
	return slices.DeleteFunc(slices.Clone(now.Exempt), func(zone dnswire.Name) bool { return slices.Contains(before.Exempt, zone) })
}

// sharedCacheJob returns the job that keeps in touch with whichever shared cache is in force. The job obeys
// the fleet's flushes from the given time on.
//
// A reload only wakes the job. It could not wait for the old store to stop, which may be waiting for controller.mu.
func sharedCacheJob(c *controller, anchors anchorCommands, since time.Time) job {
	drop := func(scope cache.Scope) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.flush(scope)
	}
	return func(ctx context.Context) {
		for ctx.Err() == nil {
			store := c.state().config.sharedCache
			running := startJobs(c.log, func(ctx context.Context) {
				if store != nil {
					since = store.Run(ctx, since, drop, anchors.mergeFrom(store))
				}
			})
			c.awaitOtherStore(ctx, store)
			running.stop()
		}
	}
}

func (c *controller) awaitOtherStore(ctx context.Context, store *sharedcache.Store) {
	for ctx.Err() == nil && c.state().config.sharedCache == store {
		select {
		case <-ctx.Done():
		case <-c.applied:
		}
	}
}

func (c *controller) wakeSharedCacheJob() {
	select {
	case c.applied <- struct{}{}:
	default:
	}
}
