// Package download fetches the texts that sotto keeps current by HTTPS: blocklists and zones. It knows
// nothing of what they hold. Start at [Request.Do].
package download

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sottodns/sotto/internal/sys/textfile"
)

const (
	timeout      = 5 * time.Minute
	maxRedirects = 10
	maxEdition   = 1024
)

// An Edition is what a server calls one version of a text (RFC 9110 §8.8). Either part may be empty.
type Edition struct{ Tag, Modified string }

// ErrNotModified says that the known edition is still the latest.
var ErrNotModified = errors.New("the text has not changed")

// A Request is for one text.
type Request struct {
	Client *http.Client
	URL    string  // it may hold a secret
	Known  Edition // zero for none
	Limit  int64   // of the bytes
	// WholeLines takes a text for cut off if its last line has no end, and the server has not said how long it is.
	WholeLines bool
}

// Do fetches the text, unless it is the known edition. Its errors never quote a URL.
func (r Request) Do(ctx context.Context) (text []byte, got Edition, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, r.URL, nil)
	if err != nil {
		return nil, got, withoutURL(err)
	}
	req.Header.Set("User-Agent", "sotto")
	for header, value := range map[string]string{"If-None-Match": r.Known.Tag, "If-Modified-Since": r.Known.Modified} {
		if value != "" {
			req.Header.Set(header, value)
		}
	}
	req.Close = true // the next request is hours away
	restricted := *r.Client
	restricted.CheckRedirect = checkRedirect
	resp, err := restricted.Do(req)
	if err != nil {
		return nil, got, withoutURL(err)
	}
	defer resp.Body.Close()
	if resp.StatusCode == http.StatusNotModified && r.Known != (Edition{}) {
		return nil, r.Known, ErrNotModified
	}
	if resp.StatusCode != http.StatusOK {
		return nil, got, fmt.Errorf("the server answered %d %s", resp.StatusCode, http.StatusText(resp.StatusCode))
	}
	raw, err := io.ReadAll(io.LimitReader(resp.Body, r.Limit+1))
	if err != nil {
		return nil, got, fmt.Errorf("the download broke off: %w", err)
	}
	if int64(len(raw)) > r.Limit {
		return nil, got, fmt.Errorf("the download is larger than the limit of %d MiB", r.Limit>>20)
	}
	got = Edition{resp.Header.Get("ETag"), resp.Header.Get("Last-Modified")}
	if len(got.Tag)+len(got.Modified) > maxEdition {
		got = Edition{}
	}
	text, err = textfile.Decode(raw)
	if err == nil && r.WholeLines && endsByClosing(resp) && !bytes.HasSuffix(text, []byte("\n")) {
		return nil, got, errors.New("the download broke off in the middle of a line")
	}
	return text, got, err
}

// endsByClosing reports whether nothing but the end of the connection marks the end of a body (RFC 9112 §6.3).
func endsByClosing(resp *http.Response) bool {
	return resp.ProtoMajor == 1 && resp.ContentLength < 0 && len(resp.TransferEncoding) == 0 && !resp.Uncompressed
}

func checkRedirect(next *http.Request, via []*http.Request) error {
	next.Header.Del("Referer") // it would hand the query to another host
	switch {
	case next.URL.Scheme != "https":
		return errors.New("refused a redirect away from HTTPS")
	case len(via) > maxRedirects:
		return errors.New("too many redirects")
	}
	return nil
}

// withoutURL strips the URLs that net/http puts in its errors, since they may hold secrets.
func withoutURL(err error) error {
	if outer, ok := errors.AsType[*url.Error](err); ok {
		err = outer.Err
	}
	if strings.Contains(err.Error(), "Location header") { // it has no type of its own
		return errors.New("the server sent a malformed redirect")
	}
	return err
}
