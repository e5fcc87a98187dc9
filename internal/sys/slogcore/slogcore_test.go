package slogcore_test

import (
	"io"
	"log/slog"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/sottodns/sotto/internal/sys/slogcore"
)

func TestLinesReachBothLogs(t *testing.T) {
	var text strings.Builder
	own, observed := observer.New(zap.DebugLevel)
	log := slogcore.Tee(zap.New(own), slog.New(slog.NewTextHandler(&text, nil)))

	log.Debug("below the handler's level")
	log.Named("query").With(zap.Uint16("key", 4711)).Info("one", zap.Stringer("server", netip.IPv6Loopback()), zap.Skip())
	log.Warn("two", zap.Duration("after", time.Second), zap.Strings("zones", []string{"a.", "b."}), zap.Error(nil))
	log.DPanic("three", zap.Error(io.EOF), zap.String("name", "a\nb"))

	const want = `level=INFO msg=one key=4711 logger=query server=::1
level=WARN msg=two after=1s zones="[a. b.]"
level=ERROR msg=three error=EOF name="a\nb"
`
	if got := regexp.MustCompile(`time=\S+ `).ReplaceAllString(text.String(), ""); got != want {
		t.Errorf("slog got:\n%swant:\n%s", got, want)
	}
	if observed.Len() != 4 {
		t.Errorf("zap got %d lines, want 4", observed.Len())
	}
}
