package daemon

import (
	"io"
	"sync/atomic"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// countPanics returns a log that counts the panics which it is told of, even those that it samples.
func countPanics(log *zap.Logger, count *atomic.Uint64) *zap.Logger {
	silent := zapcore.NewCore(zapcore.NewJSONEncoder(zapcore.EncoderConfig{}), zapcore.AddSync(io.Discard), zap.DPanicLevel)
	counter := zapcore.RegisterHooks(silent, func(zapcore.Entry) error {
		count.Add(1)
		return nil
	})
	return log.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core { return zapcore.NewTee(counter, core) }))
}
