package download

import (
	"compress/gzip"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestDownloadLimits(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "a.test") }))
	defer server.Close()
	if _, _, err := (Request{Client: server.Client(), URL: server.URL, Limit: 7}).Do(t.Context()); err != nil {
		t.Errorf("at the limit: %v", err)
	}
	if _, _, err := (Request{Client: server.Client(), URL: server.URL, Limit: 6}).Do(t.Context()); err == nil || !strings.Contains(err.Error(), "limit") {
		t.Errorf("over the limit: %v", err)
	}
}

func TestADownloadIsMeasuredAfterDecompression(t *testing.T) {
	const size = 1 << 20 // about a thousand bytes on the wire
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		packer := gzip.NewWriter(w)
		defer packer.Close()
		fmt.Fprint(packer, strings.Repeat("\n", size))
	}))
	defer server.Close()
	if text, _, err := (Request{Client: server.Client(), URL: server.URL, Limit: size}).Do(t.Context()); len(text) != size {
		t.Errorf("at the limit: %d bytes, %v", len(text), err)
	}
	if _, _, err := (Request{Client: server.Client(), URL: server.URL, Limit: size - 1}).Do(t.Context()); err == nil || !strings.Contains(err.Error(), "limit") {
		t.Errorf("over the limit: %v", err)
	}
}

func TestADownloadFollowsTenRedirects(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if rest, more := strings.CutSuffix(r.URL.Path, "x"); more {
			http.Redirect(w, r, rest, http.StatusFound)
		}
	}))
	defer server.Close()
	for hops, want := range map[int]bool{10: true, 11: false} {
		if _, _, err := (Request{Client: server.Client(), URL: server.URL + "/" + strings.Repeat("x", hops), Limit: 1}).Do(t.Context()); (err == nil) != want {
			t.Errorf("%d redirects: %v", hops, err)
		}
	}
}

func TestADownloadEndsAfterFiveMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		silent := &http.Client{Transport: silence{}}
		start := time.Now()
		if _, _, err := (Request{Client: silent, URL: "https://list.test", Limit: 1}).Do(t.Context()); err == nil || time.Since(start) != 5*time.Minute {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
	})
}

type silence struct{}

func (silence) RoundTrip(r *http.Request) (*http.Response, error) {
	<-r.Context().Done()
	return nil, r.Context().Err()
}
