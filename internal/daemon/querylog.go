package daemon

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/daemon/admin"
)

const maxLogTime = 24 * time.Hour

// logCommands carries out `sotto ctl log`. It does not wait for a reload.
type logCommands struct {
	chores chores
	frozen *atomic.Bool // a new process has been told whom to log
}

func (l logCommands) start(_ context.Context, req admin.LogRequest) (admin.LoggedClients, error) {
	if req.Client == "" {
		return admin.LoggedClients{}, errors.New("say whose queries to log; log.queries is for everyone's")
	}
	if req.For <= 0 || req.For > maxLogTime {
		return admin.LoggedClients{}, errors.New("a client is logged for a time above zero and up to 24h")
	}
	clients, err := l.chores.clients(req.Client)
	if err != nil {
		return admin.LoggedClients{}, err
	}
	return l.set(clients, req.For)
}

func (l logCommands) stop(_ context.Context, req admin.LogRequest) (admin.LoggedClients, error) {
	named, err := l.chores.clients(req.Client)
	if err != nil {
		return admin.LoggedClients{}, err
	}
	var clients []netip.Prefix
	for _, logged := range l.chores.queryPath.server.LoggedClients() {
		if req.Client == "" || slices.Contains(named, logged.Client) {
			clients = append(clients, logged.Client)
		}
	}
	if req.Client != "" && len(clients) == 0 {
		return admin.LoggedClients{}, fmt.Errorf("%s is not among the clients that are logged; `sotto ctl status` lists them", req.Client)
	}
	return l.set(clients, 0)
}

func (l logCommands) set(clients []netip.Prefix, length time.Duration) (admin.LoggedClients, error) {
	if l.frozen.Load() {
		return admin.LoggedClients{}, errUpgrading
	}
	srv := l.chores.queryPath.server
	if err := srv.LogClients(clients, l.chores.endAfter(length)); err != nil {
		return admin.LoggedClients{}, err
	}
	l.chores.opts.Log.Info("logging of clients changed", zap.Stringers("clients", clients), zap.Duration("for", length))
	return admin.LoggedClients{Clients: srv.LoggedClients()}, nil
}
