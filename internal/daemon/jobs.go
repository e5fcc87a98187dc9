package daemon

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/sys/background"
)

// A job is work that goes on until its context ends.
type job func(context.Context)

// backgroundJobs are goroutines that stop together. A job that panics is started again.
type backgroundJobs struct {
	cancel context.CancelFunc
	group  sync.WaitGroup
}

func startJobs(log *zap.Logger, jobs ...job) *backgroundJobs {
	ctx, cancel := context.WithCancel(context.Background())
	b := &backgroundJobs{cancel: cancel}
	for _, job := range jobs {
		b.group.Go(func() { background.Keep(ctx, log, job) })
	}
	return b
}

// stop takes nil for jobs that were never started.
func (b *backgroundJobs) stop() {
	if b == nil {
		return
	}
	b.cancel()
	b.group.Wait()
}

// every calls f at intervals until ctx ends.
func every(ctx context.Context, interval time.Duration, f func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			f()
		}
	}
}
