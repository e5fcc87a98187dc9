package daemon

import (
	"time"

	"go.uber.org/zap/zapcore"

	"github.com/sottodns/sotto/internal/policy/rpz"
	"github.com/sottodns/sotto/internal/serve/server"
)

// SampleLog bounds the lines that clients can set off: each message appears ten times a second, and after
// that once in a thousand. At the debug level, where someone is watching, nothing is left out.
func SampleLog(core zapcore.Core) zapcore.Core {
	if core.Enabled(zapcore.DebugLevel) {
		return core
	}
	return samplerExceptQueries{zapcore.NewSamplerWithOptions(core, time.Second, 10, 1000), core}
}

// samplerExceptQueries samples all but the logs of queries and of policy hits, which are of use only if they are whole.
type samplerExceptQueries struct {
	zapcore.Core
	whole zapcore.Core
}

func (c samplerExceptQueries) With(fields []zapcore.Field) zapcore.Core {
	return samplerExceptQueries{c.Core.With(fields), c.whole.With(fields)}
}

func (c samplerExceptQueries) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if entry.LoggerName == server.QueryLog || entry.LoggerName == rpz.HitLog {
		return c.whole.Check(entry, checked)
	}
	return c.Core.Check(entry, checked)
}
