package admin

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/sys/background"
)

const (
	// clientWait is for a whole request, and between requests.
	clientWait = 5 * time.Second
	// replyWait allows for a trace under the longest time limit.
	replyWait = 6 * time.Minute
)

// Serve answers HTTP requests until ctx ends, and then closes l and waits for those under way.
func Serve(ctx context.Context, l net.Listener, h http.Handler, log *zap.Logger) {
	bounded := &boundedListener{Listener: l, stopping: ctx.Done()}
	server := &http.Server{
		Handler: survivePanics(h, log), ErrorLog: zap.NewStdLog(log), BaseContext: func(net.Listener) context.Context { return ctx },
		ConnContext: withConnection, ConnState: bounded.noteState,
		ReadTimeout: clientWait, IdleTimeout: clientWait, WriteTimeout: replyWait, MaxHeaderBytes: 16 << 10,
	}
	var accepting sync.WaitGroup
	defer accepting.Wait()
	accepting.Go(func() {
		if err := server.Serve(bounded); !errors.Is(err, http.ErrServerClosed) && !errors.Is(err, net.ErrClosed) {
			log.Error("no longer listening", zap.Stringer("address", l.Addr()), zap.Error(err))
		}
	})
	<-ctx.Done()
	shutdownCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_ = server.Shutdown(shutdownCtx) // Close ends what it leaves
	server.Close()
}

// survivePanics has a handler's panic logged and counted as any other is.
func survivePanics(h http.Handler, log *zap.Logger) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := background.Run(log, func() { h.ServeHTTP(w, r) }); err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
		}
	})
}
