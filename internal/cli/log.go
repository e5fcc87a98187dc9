package cli

import (
	"io"
	"os/signal"
	"syscall"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/sottodns/sotto/internal/daemon"
	"github.com/sottodns/sotto/internal/sys/printable"
)

// startServerLog is [newLogger] for a server, which must neither wait for the reader of w nor die with it.
// The caller must close the queue.
func startServerLog(w io.Writer, level zapcore.LevelEnabler, format string) (*zap.Logger, *logQueue) {
	signal.Ignore(syscall.SIGPIPE)
	direct := newLogger(w, zap.DebugLevel, format).WithOptions(zap.ErrorOutput(zapcore.AddSync(io.Discard)))
	queue := newLogQueue(w, func(dropped uint64) {
		direct.Warn("log lines were dropped, since standard error was slow or failing", zap.Uint64("lines", dropped))
	})
	go queue.run()
	log := newLogger(queue, level, format)
	// Libraries such as quic-go would otherwise write to standard error themselves.
	_, _ = zap.RedirectStdLogAt(log, zap.WarnLevel) // it fails only for an unknown level
	return log, queue
}

// newLogger logs to w in the format "console" or "json".
func newLogger(w io.Writer, level zapcore.LevelEnabler, format string) *zap.Logger {
	fields := zap.NewProductionEncoderConfig()
	fields.TimeKey = "time"
	fields.EncodeTime = zapcore.TimeEncoderOfLayout("2006-01-02T15:04:05.000Z07:00")
	fields.EncodeDuration = zapcore.StringDurationEncoder
	encoder := zapcore.NewConsoleEncoder(fields)
	if format == "json" {
		encoder = zapcore.NewJSONEncoder(fields)
	}
	core := zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(printable.JSON(w))), level)
	return zap.New(daemon.SampleLog(core))
}
