package daemon

import (
	"bufio"
	"errors"
	"io"
	"os"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/sys/statefile"
)

const (
	snapshotName = "cache.snapshot"
	// snapshotEvery bounds what a crash or a power cut can lose.
	snapshotEvery = 30 * time.Minute
)

var snapshotFormat = statefile.Format{Holds: "the cache", Mark: "sotto cache snapshot ", Version: 1}

// restoreSnapshot fills the cache from the snapshot, if there is one. The caller holds controller.mu.
func restoreSnapshot(loaded *loadedConfig, into *cache.Cache, log *zap.Logger) {
	loaded.snapshot.Load(func(path string, _ time.Time) error {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		switch err := into.Load(bufio.NewReader(file), loaded.snapshotFingerprint()); {
		case err == nil:
			log.Info("restored the cache", zap.Int("entries", into.Usage().Entries))
		case errors.Is(err, cache.ErrOtherSettings):
			log.Info("starting with an empty cache, since trust, forwarding or sharing has changed")
		default:
			into.Flush(cache.Scope{Name: dnswire.Root, Tree: true})
			return err
		}
		return nil
	})
}

// snapshotTime is now if there is no snapshot.
func snapshotTime(cfg *config.Config, now time.Time) time.Time {
	if snapshot, err := os.Stat(stateFile(cfg, snapshotName)); err == nil {
		return snapshot.ModTime()
	}
	return now
}

func saveSnapshot(c *controller, from *cache.Cache) {
	c.mu.Lock() // a reload in mid-save would mix what was learnt under two settings
	defer c.mu.Unlock()
	if c.state().handedOver {
		return
	}
	loaded := c.state().config
	_ = loaded.snapshot.Save(func(w io.Writer) error { return from.Save(w, loaded.snapshotFingerprint()) }) // Save logs a failure
}
