package rpz

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

// Old replies are served until OnChange, so whoever reads the log must not hear of a change sooner.
func TestAChangeIsAnnouncedBeforeItIsLogged(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, sample)
	}))
	defer server.Close()
	core, logs := observer.New(zap.InfoLevel)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	var zones *Zones
	progress := func() string {
		return fmt.Sprintf("in force %t, logged %d", zones.zones[0].current.Load().rules != nil, logs.FilterMessage("policy zone loaded").Len())
	}
	var atChange string
	zones, err := Open(Config{
		Sources: []Source{{Name: origin, URL: server.URL}}, Client: server.Client(), Now: time.Now, Log: zap.New(core),
		OnChange: func() { atChange = progress(); cancel() },
	}, nil)
	if err != nil {
		t.Fatal(err)
	}
	zones.Run(ctx)
	if atEnd := progress(); atChange != "in force true, logged 0" || atEnd != "in force true, logged 1" {
		t.Errorf("at the change: %s; at the end: %s", atChange, atEnd)
	}
}
