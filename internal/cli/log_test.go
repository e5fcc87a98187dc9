package cli

import (
	"encoding/json"
	"strings"
	"testing"
	"testing/synctest"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/sottodns/sotto/internal/policy/rpz"
	"github.com/sottodns/sotto/internal/serve/server"
)

func TestRepeatedLogLinesAreSampledExceptAtDebug(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for level, want := range map[zapcore.Level]int{zap.DebugLevel: 100, zap.InfoLevel: 10, zap.ErrorLevel: 0} {
			var out strings.Builder
			log := newLogger(&out, level, "console")
			for range 100 {
				log.Warn("refused", zap.String("name", "a\nb"))
			}
			if got := strings.Count(out.String(), "\n"); got != want {
				t.Errorf("at %s: %d lines, want %d", level, got, want)
			}
		}
	})
}

func TestJSONLog(t *testing.T) {
	var out strings.Builder
	newLogger(&out, zap.InfoLevel, "json").Info("serving", zap.String("name", `"a"`))
	var line struct{ Level, Time, Msg, Name string }
	if err := json.Unmarshal([]byte(out.String()), &line); err != nil || line.Level != "info" || line.Time == "" || line.Msg != "serving" || line.Name != `"a"` {
		t.Errorf("got %s, %v", &out, err)
	}
}

func TestQueryLogIsNotSampled(t *testing.T) {
	var out strings.Builder
	log := newLogger(&out, zap.InfoLevel, "console").With(zap.Int("n", 1))
	for range 100 {
		log.Named(server.QueryLog).Info("query")
		log.Named(rpz.HitLog).Info("policy rule applied")
	}
	if got := strings.Count(out.String(), "\n"); got != 200 {
		t.Errorf("%d lines, want 200", got)
	}
}
