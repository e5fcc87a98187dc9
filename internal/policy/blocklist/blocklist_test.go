package blocklist

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf16"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"go.uber.org/zap/zaptest/observer"

	"github.com/sottodns/sotto/dnswire"
)

func open(t testing.TB, config Config, previous *Lists) *Lists {
	t.Helper()
	lists, err := Open(config, previous)
	if err != nil {
		t.Fatal(err)
	}
	return lists
}

// run runs the refresh loop until the returned function is called.
func run(t *testing.T, lists *Lists) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	wg.Go(func() { lists.Run(ctx) })
	return func() { cancel(); wg.Wait() }
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
		t.Fatal(err)
	}
	return path
}

// all returns the group of every list.
func all(lists *Lists) Group {
	var uses []Use
	for _, source := range lists.config.Sources {
		uses = append(uses, Use{Source: source})
	}
	return lists.Group(uses)
}

func blocks(lists *Lists, name string) bool {
	return all(lists).Judge(Query{Name: dnswire.MustName(name)}).Blocked != nil
}

func serve(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, text) }
}

func TestEncodings(t *testing.T) {
	const text = "\ufefffirst.test\r\n\r\n# note\r\nnot..a.name\r\n0.0.0.0 Bücher.test\r\n"
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(text)))
	for _, saved := range []string{text, string(wide), strings.ReplaceAll(text, "\n", "")} {
		server := httptest.NewTLSServer(serve(saved))
		defer server.Close()
		path := write(t, filepath.Join(t.TempDir(), "list"), saved)
		for _, source := range []string{path, server.URL} {
			lists := open(t, Config{Sources: []string{source}, Client: server.Client()}, nil)
			if err := lists.lists[0].update(t.Context(), nil); err != nil {
				t.Fatal(err)
			}
			want := []string{`line 4: "not..a.name": not a domain name`}
			if got := lists.Status()[0]; !blocks(lists, "first.test") || !blocks(lists, "xn--bcher-kva.test") || !slices.Equal(got.Skipped.First, want) {
				t.Errorf("%q: %+v", saved, got)
			}
		}
	}
}

func TestBadDownloadKeepsLastGoodList(t *testing.T) {
	plain := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("followed a redirect to HTTP") }))
	defer plain.Close()
	redirect := func(to string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", to)
			w.WriteHeader(http.StatusFound)
		}
	}
	for want, bad := range map[string]http.HandlerFunc{
		"404 Not Found":      http.NotFound,
		"no names (0 lines":  serve(""),
		"no names (1 lines":  serve("# list\nrate limit exceeded\n"),
		"web page":           serve("\n<!DOCTYPE html>\nnew.test\n"),
		"not text":           serve("new.test\n\x00\x00"),
		"away from HTTPS":    redirect(plain.URL + "/?key=SECRET"),
		"too many redirects": redirect("/again?key=SECRET"),
		"malformed redirect": redirect("/%zz?key=SECRET"),
		"broke off": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Length", "1000")
			fmt.Fprint(w, "new.test\n")
		},
	} {
		t.Run(want, func(t *testing.T) {
			var requests atomic.Int32
			server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if r.Referer() != "" {
					t.Errorf("Referer: %s", r.Referer())
				}
				if requests.Add(1) > 1 {
					bad(w, r)
				} else if _, password, _ := r.BasicAuth(); password == "SECRET" && r.FormValue("key") == "SECRET" {
					fmt.Fprint(w, "old.test\n")
				}
			}))
			defer server.Close()
			core, logs := observer.New(zap.DebugLevel)
			failed := make(chan struct{})
			signal := sync.OnceFunc(func() { close(failed) })
			var changes atomic.Int32
			config := Config{
				Sources: []string{strings.Replace(server.URL, "//", "//me:SECRET@", 1) + "/list?key=SECRET"},
				Refresh: time.Millisecond, StateDir: t.TempDir(), Client: server.Client(), OnChange: func() { changes.Add(1) },
				Log: zap.New(core, zap.Hooks(func(e zapcore.Entry) error {
					if e.Level == zap.WarnLevel {
						signal()
					}
					return nil
				})),
			}
			lists := open(t, config, nil)
			if requests.Load() != 0 {
				t.Error("Open waited for a download")
			}
			stop := run(t, lists)
			<-failed
			stop()

			status := lists.Status()[0]
			if status.Err == nil || !strings.Contains(status.Err.Error(), want) || status.Names != 1 || changes.Load() != 1 {
				t.Errorf("status %+v after %d changes", status, changes.Load())
			}
			restarted := open(t, config, nil)
			config.StateDir = ""
			for when, lists := range map[string]*Lists{"running": lists, "restarted": restarted, "reloaded": open(t, config, lists)} {
				if !blocks(lists, "old.test") || blocks(lists, "new.test") {
					t.Errorf("%s: lost the last good list", when)
				}
			}
			note := all(lists).Judge(Query{Name: dnswire.MustName("old.test")}).Blocked
			shown := fmt.Sprint(status, note)
			for _, entry := range logs.All() {
				shown += fmt.Sprint(entry.ContextMap())
			}
			if strings.Contains(shown, "SECRET") || note.Reason != "blocked by list "+server.URL+"/list" {
				t.Errorf("shown: %s", shown)
			}
		})
	}
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestBackOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		var attempts []time.Duration
		client := &http.Client{Transport: roundTripper(func(*http.Request) (*http.Response, error) {
			attempts = append(attempts, time.Since(start)/time.Second)
			if len(attempts) <= 3 {
				return nil, errors.New("no route")
			}
			return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader("a.test"))}, nil
		})}
		changes := 0
		lists := open(t, Config{Sources: []string{"https://lists.test/"}, Client: client, Refresh: time.Hour, OnChange: func() { changes++ }}, nil)
		stop := run(t, lists)
		time.Sleep(90 * time.Minute)
		stop()
		if want := []time.Duration{0, 2, 6, 14, 3614}; !slices.Equal(attempts, want) || changes != 1 || lists.Status()[0].Err != nil {
			t.Errorf("attempts at %d s, want %d; %d changes; %+v", attempts, want, changes, lists.Status())
		}
	})
}

// Old replies are served until OnChange, so it must wait for neither the log nor the disk.
func TestAChangeIsAnnouncedBeforeItIsLoggedOrSaved(t *testing.T) {
	client := &http.Client{Transport: roundTripper(func(*http.Request) (*http.Response, error) {
		return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader("a.test"))}, nil
	})}
	core, logs := observer.New(zapcore.InfoLevel)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	var lists *Lists
	progress := func() string {
		_, err := os.Stat(lists.lists[0].savedPath())
		return fmt.Sprintf("blocks %t, logged %d, saved %t", blocks(lists, "a.test"), logs.FilterMessage("blocklist loaded").Len(), err == nil)
	}
	var atChange string
	lists = open(t, Config{
		Sources: []string{"https://lists.test/"}, Client: client, StateDir: t.TempDir(), Log: zap.New(core),
		OnChange: func() { atChange = progress(); cancel() },
	}, nil)
	lists.Run(ctx)
	if atEnd := progress(); atChange != "blocks true, logged 0, saved false" || atEnd != "blocks true, logged 1, saved true" {
		t.Errorf("at the change: %s; at the end: %s", atChange, atEnd)
	}
}

func TestFilesAreReadAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := write(t, filepath.Join(t.TempDir(), "list"), "old.test")
		lists := open(t, Config{Sources: []string{path}, Refresh: time.Minute}, nil)
		defer run(t, lists)()
		tick := func() { time.Sleep(time.Minute); synctest.Wait() }
		write(t, path, "new.test")
		tick()
		if blocks(lists, "old.test") || !blocks(lists, "new.test") {
			t.Error("the edit was missed")
		}
		os.Remove(path)
		tick()
		if !blocks(lists, "new.test") || !errors.Is(lists.Status()[0].Err, os.ErrNotExist) {
			t.Errorf("removed: %+v", lists.Status())
		}
		write(t, path, "# nothing for now")
		tick()
		if blocks(lists, "new.test") {
			t.Error("an emptied file still blocks")
		}
	})
}

func TestSavedCopy(t *testing.T) {
	sample, err := os.ReadFile("testdata/saved-v1.txt")
	if err != nil {
		t.Fatal(err)
	}
	for text, good := range map[string]bool{
		string(sample):                 true,
		string(sample[:len(sample)-1]): false,
		string(bytes.Replace(sample, []byte(" 1 "), []byte(" 2 "), 1)): false,
	} {
		core, warnings := observer.New(zap.WarnLevel)
		config := Config{Sources: []string{"https://lists.test/"}, StateDir: t.TempDir(), Log: zap.New(core)}
		write(t, open(t, config, nil).lists[0].savedPath(), text)
		if got := blocks(open(t, config, nil), "www.saved.test"); got != good || (warnings.Len() == 0) != good {
			t.Errorf("%q: blocks %v, warnings %v", text, got, warnings.All())
		}
	}
}

func TestOpenErrors(t *testing.T) {
	for source, want := range map[string]string{
		"http://me:SECRET@lists.test/a?SECRET":                 "http://lists.test/a could be changed",
		"https://me:SECRET@lists.test:port/":                   "malformed URL",
		filepath.Join(t.TempDir(), "missing"):                  "no such file",
		write(t, filepath.Join(t.TempDir(), "page"), "<html>"): "web page",
	} {
		if _, err := Open(Config{Sources: []string{source}}, nil); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%s: %v, want %q", source, err, want)
		}
	}
}

func TestListsHaveDistinctNames(t *testing.T) {
	status := open(t, Config{Sources: []string{"https://lists.test/?a", "https://lists.test/?b", "https://lists.test/?a"}}, nil).Status()
	if len(status) != 2 || status[0].List == status[1].List {
		t.Errorf("%+v", status)
	}
}

func TestDownloadsAreConditionalAndAReloadRepeatsNone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var requests []string
		text := "old.test"
		client := &http.Client{Transport: roundTripper(func(r *http.Request) (*http.Response, error) {
			w := httptest.NewRecorder()
			w.Header().Set("ETag", `"`+text+`"`)
			http.ServeContent(w, r, "list", time.Unix(1e9, 0), strings.NewReader(text))
			requests = append(requests, fmt.Sprint(w.Code, r.Header.Get("If-Modified-Since") != ""))
			return w.Result(), nil
		})}
		config := Config{Sources: []string{"https://lists.test/"}, Client: client, Refresh: time.Hour, StateDir: t.TempDir()}
		var lists *Lists
		step := func(what string, previous *Lists, length time.Duration, want string) {
			requests, lists = nil, open(t, config, previous)
			stop := run(t, lists)
			time.Sleep(length)
			stop()
			matches := all(lists).Explain(Query{Name: dnswire.MustName(text)})
			if got := strings.Join(requests, ", "); got != want || len(matches) != 1 || matches[0].Line != 1 || lists.Status()[0].Err != nil {
				t.Errorf("%s: got %q and %+v, want %q", what, got, matches, want)
			}
		}
		step("start", nil, 40*time.Minute, "200 false")
		step("reload", lists, 10*time.Minute, "")
		step("a reload does not put off the refresh", lists, 20*time.Minute, "304 true")
		step("restart", nil, time.Minute, "304 true")
		os.RemoveAll(config.StateDir)
		step("the saved copy has gone", lists, time.Hour, "304 true, 200 false")
		step("restart again", nil, time.Minute, "304 true")
		text = "new.test"
		step("change", lists, time.Hour, "200 true")
	})
}

func TestAFileWithNoUsableLineIsAFault(t *testing.T) {
	path := write(t, filepath.Join(t.TempDir(), "list"), "a.test")
	config := Config{Sources: []string{path}}
	good := open(t, config, nil)
	write(t, path, "404: Not Found")
	for previous, kept := range map[*Lists]bool{nil: false, good: true} {
		if lists := open(t, config, previous); !errors.Is(lists.Status()[0].Err, errNoRules) || blocks(lists, "a.test") != kept {
			t.Errorf("got %+v", lists.Status())
		}
	}
}
