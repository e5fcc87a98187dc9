package blocklist

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/download"
	"github.com/sottodns/sotto/internal/policy/hostsfile"
	"github.com/sottodns/sotto/internal/sys/statefile"
	"github.com/sottodns/sotto/internal/sys/textfile"
)

const (
	maxSize = 256 << 20 // of a list's text; it also keeps a set's offsets within 32 bits
	// After so many names, the text that they came in is worth handing back to the system at once.
	manyNames = 200_000
)

// A list is one file, URL or inline text. After open, only its run loop writes to it.
type list struct {
	config  *Config
	source  string // as configured, so it may hold a secret
	remote  bool
	inline  string // the text, if it is written in the settings
	name    string // safe to show
	note    *dnswire.Error
	saved   *statefile.File // of a remote list
	current atomic.Pointer[snapshot]
}

// A snapshot is a list as it stood at one time. It never changes.
type snapshot struct {
	rules   *rules
	skipped hostsfile.Skipped
	digest  [sha256.Size]byte // of the text
	edition download.Edition  // of a remote list
	updated time.Time
	fetched bool // by this process, and not from the saved copy
	err     error
}

// errNoRules is the fault of a list that has lines, and none that can be used.
var errNoRules = errors.New("it has no names")

func (l *list) status() Status {
	s := l.current.Load()
	return Status{List: l.name, Names: s.rules.count(), Skipped: s.skipped, Updated: s.updated, Err: s.err}
}

func newList(source string, config *Config) (*list, error) {
	l := &list{config: config, source: source, name: source, inline: config.Inline[source]}
	l.remote = l.inline == "" && strings.Contains(source, "://")
	public := filepath.Base(source) // clients have no business with this host's folders
	if l.inline != "" {
		public = InlineName // nor with the names of views
	}
	if l.remote {
		u, err := url.Parse(source)
		if err != nil || u.Hostname() == "" {
			return nil, errors.New("malformed URL: write https://host/path, or the path of a file") // err would quote it
		}
		l.name = u.Scheme + "://" + u.Host + u.EscapedPath()
		if u.Scheme != "https" {
			return nil, fmt.Errorf("%s could be changed on its way here: use https://, or a file", l.name)
		}
		public = l.name
	}
	l.note = dnswire.Errorf(dns.ExtendedErrorCodeBlocked, "", "blocked by list %s", public)
	l.current.Store(&snapshot{rules: new(rules)})
	return l, nil
}

// open gives the list its first snapshot, without the network.
func (l *list) open(previous *list) error {
	if previous != nil {
		kept := *previous.current.Load()
		kept.fetched = kept.fetched && previous.config.StateDir == l.config.StateDir // or else it has yet to be saved there
		l.current.Store(&kept)
	}
	if !l.remote {
		err := l.update(context.Background(), nil)
		if errors.Is(err, errNoRules) { // no reason to leave clients without a resolver
			l.fail(err, l.config.Refresh)
			return nil
		}
		return err
	}
	l.saved = statefile.New(l.savedPath(), savedFormat, l.config.Log.With(zap.String("list", l.name)))
	if l.current.Load().updated.IsZero() {
		l.saved.Load(l.restore)
	}
	l.freeMemory()
	return nil
}

func (l *list) run(ctx context.Context) {
	wait, retry := l.config.Refresh, firstRetry
	if s := l.current.Load(); l.remote && s.fetched && s.err == nil {
		wait -= time.Since(s.updated)
	} else if l.remote {
		wait = 0
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		err := l.update(ctx, l.config.OnChange)
		switch {
		case ctx.Err() != nil:
			return
		case err == nil:
			wait, retry = l.config.Refresh, firstRetry
		default:
			wait, retry = min(retry, l.config.Refresh), min(2*retry, longestRetry)
			l.fail(err, wait)
		}
	}
}

func (l *list) fail(err error, retry time.Duration) {
	kept := *l.current.Load()
	kept.err = err
	l.current.Store(&kept)
	l.config.Log.Warn("blocklist not updated", zap.String("list", l.name), zap.Error(err),
		zap.Int("kept", kept.rules.count()), zap.Duration("retry", retry))
}

// update reads the source, and installs what it finds.
func (l *list) update(ctx context.Context, onChange func()) (err error) {
	defer l.freeMemory()
	var text []byte
	next := snapshot{updated: time.Now(), fetched: true}
	switch {
	case l.remote:
		text, next.edition, err = l.download(ctx, l.current.Load().edition)
	case l.inline != "":
		text = []byte(l.inline)
	default:
		text, err = textfile.Read(l.source, maxSize)
	}
	if errors.Is(err, download.ErrNotModified) {
		return l.confirm(ctx)
	}
	if err != nil {
		return err
	}
	if err := l.install(text, next, onChange); err != nil {
		return fmt.Errorf("%s: %w", l.name, err)
	}
	if l.remote {
		l.save(text, next.edition)
	}
	return nil
}

func (l *list) download(ctx context.Context, known download.Edition) ([]byte, download.Edition, error) {
	return download.Request{Client: l.config.Client, URL: l.source, Known: known, Limit: maxSize}.Do(ctx)
}

// confirm notes that the list in force is still the latest. If the saved copy is behind or gone, it
// downloads the list after all, since only its rules are kept in memory.
func (l *list) confirm(ctx context.Context) (err error) {
	next := *l.current.Load()
	next.updated, next.fetched, next.err = time.Now(), true, nil
	l.current.Store(&next)
	if l.config.StateDir == "" {
		return nil
	}
	l.saved.Confirm(false, next.updated, func() error {
		var text []byte
		var latest download.Edition
		text, latest, err = l.download(ctx, download.Edition{})
		if err == nil && sha256.Sum256(text) == next.digest {
			l.save(text, latest)
		}
		return err
	})
	return err
}

// install puts text in force, unless it is plainly not a list. next says where the text came from.
// If the rules have changed, onChange, which may be nil, comes before the log says so.
func (l *list) install(text []byte, next snapshot, onChange func()) error {
	old := l.current.Load()
	next.rules, next.skipped, next.digest = old.rules, old.skipped, sha256.Sum256(text)
	if next.digest == old.digest {
		l.current.Store(&next)
		return nil
	}
	next.rules, next.skipped = parse(text)
	log := l.config.Log.With(zap.String("list", l.name))
	if next.skipped.Count > 0 && (!l.remote || next.rules.count() > 0) { // a server's error page may quote the URL
		log.Warn("blocklist lines skipped", zap.Int("skipped", next.skipped.Count), zap.Strings("first", next.skipped.First))
	}
	// A file may be empty because its owner emptied it. A download is empty because something broke.
	if next.rules.count() == 0 && (l.remote || next.skipped.Count > 0) {
		return fmt.Errorf("%w (%d lines skipped)", errNoRules, next.skipped.Count)
	}
	l.current.Store(&next)
	if onChange != nil {
		onChange()
	}
	log.Info("blocklist loaded", zap.Int("names", next.rules.count()))
	return nil
}

// freeMemory frees what reading a large list left behind. The runtime would keep it for minutes.
func (l *list) freeMemory() {
	if l.current.Load().rules.count() >= manyNames {
		debug.FreeOSMemory()
	}
}
