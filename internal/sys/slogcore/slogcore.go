// Package slogcore sends what sotto logs with zap to a program's own [slog.Logger].
package slogcore

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// Tee returns a logger that writes to both of the given ones. Either may be nil.
func Tee(log *zap.Logger, also *slog.Logger) *zap.Logger {
	log = cmp.Or(log, zap.NewNop())
	if also == nil {
		return log
	}
	return log.WithOptions(zap.WrapCore(func(own zapcore.Core) zapcore.Core { return zapcore.NewTee(own, core{also.Handler()}) }))
}

type core struct{ handler slog.Handler }

// levelOf relies on slog's four levels being four times zap's. Those above Error become Error.
func levelOf(level zapcore.Level) slog.Level { return min(4*slog.Level(level), slog.LevelError) }

func (c core) Enabled(level zapcore.Level) bool {
	return c.handler.Enabled(context.Background(), levelOf(level))
}

func (c core) With(fields []zapcore.Field) zapcore.Core {
	return core{c.handler.WithAttrs(attrsOf(fields))}
}

func (c core) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if !c.Enabled(entry.Level) {
		return checked
	}
	return checked.AddCore(entry, c)
}

func (c core) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	record := slog.NewRecord(entry.Time, levelOf(entry.Level), entry.Message, 0)
	if entry.LoggerName != "" {
		record.AddAttrs(slog.String("logger", entry.LoggerName))
	}
	record.AddAttrs(attrsOf(fields)...)
	return c.handler.Handle(context.Background(), record)
}

func (core) Sync() error { return nil }

func attrsOf(fields []zapcore.Field) (attrs []slog.Attr) {
	for _, field := range fields {
		if field.Type == zapcore.ErrorType { // a handler may want more of it than its text
			attrs = append(attrs, slog.Any(field.Key, field.Interface))
			continue
		}
		values := zapcore.NewMapObjectEncoder()
		field.AddTo(values)
		for _, key := range slices.Sorted(maps.Keys(values.Fields)) {
			attrs = append(attrs, slog.Any(key, values.Fields[key]))
		}
	}
	return attrs
}
