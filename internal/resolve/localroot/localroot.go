// Package localroot keeps a copy of the root zone, and answers from it in the root servers' place
// (RFC 8806). The copy comes from a file, a URL or a transfer, and none is trusted: it is used only
// while the trust anchors vouch for its digest.
//
// Start at [New], [Root.Run] and [Root.Lookup].
package localroot

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/download"
	"github.com/sottodns/sotto/internal/sys/statefile"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/xfr"
	"github.com/sottodns/sotto/trustanchors"
	"github.com/sottodns/sotto/validator"
)

// Config is the settings of a [Root].
type Config struct {
	File      string // a zone file that something else keeps current, or ""
	Primaries []xfr.Peer
	URL       string       // it may hold a secret
	Client    *http.Client // needed for a URL
	StateFile string       // where a transferred or downloaded copy is kept, or ""

	Anchors   *trustanchors.Store
	Validator *validator.Validator
	Covert    dnswire.Covert
	Now       func() time.Time
	Log       *zap.Logger
}

// A Root is safe for concurrent use.
type Root struct {
	cfg        Config
	latest     atomic.Pointer[version] // nil until one has verified
	refreshErr atomic.Pointer[error]   // of the latest refresh
	inUse      atomic.Bool             // as the log last said
	refreshNow xfr.Trigger             // asks for a refresh
	state      *statefile.File         // only New and Run use it
	saved      *zone.Zone              // the copy that was last saved in state; only Run uses it
	downloaded *zone.Zone              // the last sound copy from the URL; only Run uses it
	edition    download.Edition        // of that copy
}

// A version is a copy that has verified. It never changes.
type version struct {
	*zone.Zone
	soa         zone.Timers
	anchor      [][]byte  // the DS records that vouched for it
	signedUntil time.Time // when its first signature runs out
	confirmed   time.Time // when its source last had nothing newer
}

// New takes the newest sound copy among the files and the one that previous, which may be nil, holds.
// Having none is no error, since the root servers are still there: [Root.Status] tells why.
func New(cfg Config, previous *Root) *Root {
	r := &Root{cfg: cfg, refreshNow: xfr.NewTrigger(), state: statefile.New(cfg.StateFile, statefile.Format{Holds: "the root zone"}, cfg.Log)}
	if len(cfg.Primaries) > 0 || cfg.URL != "" {
		r.state.Load(r.restore)
	}
	if cfg.File != "" {
		r.refreshErr.Store(new(r.readFile(cfg.File)))
	}
	if previous != nil {
		if v := previous.latest.Load(); v != nil {
			_ = r.adopt(v.Zone, v.confirmed) // it may be older, or under other anchors
		}
	}
	return r
}

// Lookup returns what a root server would reply, or nil if there is no copy that may be used.
func (r *Root) Lookup(q dnswire.Question) *dnswire.Message {
	v, err := r.current()
	if err == nil {
		return v.Lookup(q, true)
	}
	if r.inUse.Load() {
		r.refreshNow.Fire()
	}
	return nil
}

// current returns the copy, if it may be used now.
func (r *Root) current() (*version, error) {
	v := r.latest.Load()
	if v == nil {
		return nil, errors.New("there is no sound copy yet")
	}
	return v, r.usable(v)
}

func (r *Root) usable(v *version) error {
	_, anchor, _ := r.cfg.Anchors.Closest(dnswire.Root)
	switch now := r.cfg.Now(); {
	case now.After(v.confirmed.Add(v.soa.Expire)):
		return fmt.Errorf("serial %d has expired, having last been refreshed at %s", v.soa.Serial, v.confirmed.UTC().Format(time.RFC3339))
	case now.After(v.signedUntil):
		return fmt.Errorf("serial %d has a signature that expired at %s", v.soa.Serial, v.signedUntil.UTC().Format(time.RFC3339))
	case !slices.EqualFunc(anchor, v.anchor, slices.Equal):
		return fmt.Errorf("serial %d was verified under other trust anchors", v.soa.Serial)
	}
	return nil
}

// Status is the state of the copy.
type Status struct {
	Serial  uint32    // zero if there has been no copy
	Expires time.Time // unless it is refreshed
	Err     error     // why the copy is not in use; nil if it is
}

// Status describes the copy.
func (r *Root) Status() (s Status) {
	v, err := r.current()
	if refreshErr := r.refreshErr.Load(); err != nil && refreshErr != nil && *refreshErr != nil {
		err = fmt.Errorf("%w: %w", err, *refreshErr)
	}
	s.Err = err
	if v != nil {
		s.Serial, s.Expires = v.soa.Serial, slices.MinFunc([]time.Time{v.confirmed.Add(v.soa.Expire), v.signedUntil}, time.Time.Compare)
	}
	return s
}
