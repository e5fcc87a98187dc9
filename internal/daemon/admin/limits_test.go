package admin

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"go.uber.org/zap"
)

// shortDir is t.TempDir with a path that leaves room for a socket's name.
func shortDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "sotto")
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// serveOnSocket serves h until the test ends, and returns the path of its socket.
func serveOnSocket(t *testing.T, h http.Handler) string {
	path := filepath.Join(shortDir(t), "s")
	l, err := ListenControl(path, true)
	must(t, err)
	var serving sync.WaitGroup
	serving.Go(func() { Serve(t.Context(), l, h, zap.NewNop()) })
	t.Cleanup(serving.Wait)
	return path
}

func TestACommandIsBounded(t *testing.T) {
	const measure = Command[string, int]("measure")
	mux := http.NewServeMux()
	measure.Handle(mux, func(_ context.Context, text string) (int, error) { return len(text), nil })
	socket, most := serveOnSocket(t, mux), strings.Repeat("x", 1<<20-len(`""`))
	if n, err := measure.Call(t.Context(), socket, most); n != len(most) {
		t.Errorf("at the limit: %d, %v", n, err)
	}
	if _, err := measure.Call(t.Context(), socket, most+"x"); err == nil || !strings.Contains(err.Error(), "too large") {
		t.Errorf("over the limit: %v", err)
	}
}

func TestHeadersAreBounded(t *testing.T) {
	socket := serveOnSocket(t, NewSite(new(stoppingSource)))
	for size, want := range map[int]int{15 << 10: 200, 21 << 10: 431} { // net/http allows 4 KiB over
		conn, err := dialControl(t.Context(), socket)
		must(t, err)
		defer conn.Close()
		fmt.Fprintf(conn, "GET /healthz HTTP/1.0\r\nPadding: %s\r\n\r\n", strings.Repeat("x", size))
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		must(t, err)
		response.Body.Close()
		if response.StatusCode != want {
			t.Errorf("%d bytes: got %s, want %d", size, response.Status, want)
		}
	}
}

func TestATraceRequestIsBounded(t *testing.T) {
	for size, want := range map[int]int{4096: 200, 4097: 400} {
		if w := visit(NewSite(new(stoppingSource)), "POST /api/trace", fmt.Sprintf("%*s", size, `{"name": "example"}`)); w.Code != want {
			t.Errorf("%d bytes: got %d, want %d", size, w.Code, want)
		}
	}
}
