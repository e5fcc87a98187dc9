package localroot

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/download"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/xfr"
)

const maxDownload = 64 << 20

// Run refreshes the copy by the timers in its SOA, until ctx ends.
func (r *Root) Run(ctx context.Context) {
	xfr.Follow(ctx, r.refreshNow, func() (*zone.Timers, bool) {
		err := r.refresh(ctx)
		if ctx.Err() == nil {
			r.refreshErr.Store(&err)
			r.report(err)
		}
		if v, unusable := r.current(); unusable == nil {
			return &v.soa, err == nil
		}
		return nil, false
	})
}

func (r *Root) report(refresh error) {
	status := r.Status()
	switch was := r.inUse.Swap(status.Err == nil); {
	case status.Err != nil:
		r.cfg.Log.Warn("asking the root servers, since the local copy of the root cannot be used", zap.Error(status.Err))
	case !was:
		r.cfg.Log.Info("the local copy of the root is in use", zap.Uint32("serial", status.Serial))
	case refresh != nil:
		r.cfg.Log.Warn("cannot refresh the local copy of the root", zap.Time("expires", status.Expires), zap.Error(refresh))
	}
}

// refresh stops at the first primary that has a sound copy. The URL comes next, and the file is the last resort.
func (r *Root) refresh(ctx context.Context) error {
	if v := r.latest.Load(); v != nil && r.usable(v) != nil {
		_ = r.adopt(v.Zone, v.confirmed) // new anchors may vouch for it too; if not, it stays out of use
	}
	var failures []error
	for _, primary := range r.cfg.Primaries {
		err := r.transfer(ctx, primary)
		if err == nil {
			return nil
		}
		failures = append(failures, fmt.Errorf("%s: %w", primary.Endpoint.Addr, err))
	}
	if r.cfg.URL != "" {
		err := r.download(ctx)
		if err == nil {
			return nil
		}
		failures = append(failures, fmt.Errorf("the download failed: %w", err))
	}
	if r.cfg.File != "" {
		failures = append(failures, r.readFile(r.cfg.File))
	}
	return errors.Join(failures...)
}

func (r *Root) transfer(ctx context.Context, primary xfr.Peer) error {
	request := xfr.Request{Origin: dnswire.Root, Covert: r.cfg.Covert, Now: r.cfg.Now}
	if v, err := r.current(); err == nil {
		request.Have = v.Zone
	}
	z, err := primary.Refresh(ctx, request)
	if err != nil {
		return err
	}
	return r.keep(z)
}

func (r *Root) download(ctx context.Context) error {
	text, edition, err := download.Request{Client: r.cfg.Client, URL: r.cfg.URL, Known: r.edition, Limit: maxDownload}.Do(ctx)
	if errors.Is(err, download.ErrNotModified) {
		return r.keep(r.downloaded)
	} else if err != nil {
		return err
	}
	z, err := zone.Parse(string(text), dnswire.Root, r.cfg.Covert)
	if err != nil { // err would quote the text, and a server's error page may repeat the token in the URL
		return errors.New("what the server sent is not a whole root zone")
	}
	if err := r.keep(z); err != nil {
		return err
	}
	r.downloaded, r.edition = z, edition
	return nil
}

// keep adopts and saves a copy that its source has just called the latest.
func (r *Root) keep(z *zone.Zone) error {
	now := r.cfg.Now()
	if err := r.adopt(z, now); err != nil {
		return err
	}
	r.state.Confirm(z != r.saved, now, func() error { return r.state.Save(z.Write) })
	r.saved = z
	return nil
}

// restore reads the state file. Only damage is an error: a whole copy may have expired meanwhile.
func (r *Root) restore(path string, confirmed time.Time) error {
	z, err := zone.Load(path, dnswire.Root, r.cfg.Covert)
	if err != nil || r.adopt(z, confirmed) == nil {
		return err
	}
	return z.CheckDigest()
}

// readFile counts a copy's expiry from the file's time of modification.
func (r *Root) readFile(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	z, err := zone.Load(path, dnswire.Root, r.cfg.Covert)
	if err != nil {
		return err
	}
	if err := r.adopt(z, info.ModTime()); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// adopt puts a copy in use if it verifies, unless the one in use is newer.
func (r *Root) adopt(z *zone.Zone, confirmed time.Time) error {
	v, err := r.verify(z)
	if err != nil {
		return fmt.Errorf("serial %d: %w", z.Serial(), err)
	}
	v.confirmed = confirmed.Round(0) // the wall clock goes on while a host sleeps
	if err := r.usable(v); err != nil {
		return err
	}
	old, err := r.current()
	if err != nil || zone.Newer(v.soa.Serial, old.soa.Serial) || v.soa.Serial == old.soa.Serial && !v.confirmed.Before(old.confirmed) {
		r.latest.Store(v)
	}
	return nil
}
