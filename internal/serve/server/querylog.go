package server

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/history"
)

// QueryLog is the name of the logger that lists queries. It should not be sampled.
const QueryLog = "queries"

// maxLoggedClients bounds the list that every query is checked against.
const maxLoggedClients = 32

// A LoggedClient is an address or a network whose queries are logged for a while, whatever the settings say.
type LoggedClient struct {
	Client netip.Prefix `json:"client"`
	Until  time.Time    `json:"until"`
}

// loggedClients belong to the server and not to its settings, so they last through reloads.
type loggedClients struct {
	list     atomic.Pointer[[]LoggedClient] // nil if there are none
	changing sync.Mutex
}

// LoggedClients lists those whose time has yet to end.
func (s *Server) LoggedClients() []LoggedClient {
	list, now := s.logged.list.Load(), s.now()
	if list == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(*list), func(l LoggedClient) bool { return !now.Before(l.Until) })
}

// LogClients sets until when the queries of some clients are logged. A time that has passed ends that.
func (s *Server) LogClients(clients []netip.Prefix, until time.Time) error {
	s.logged.changing.Lock()
	defer s.logged.changing.Unlock()
	list := slices.DeleteFunc(s.LoggedClients(), func(l LoggedClient) bool { return slices.Contains(clients, l.Client) })
	if until.After(s.now()) {
		for _, client := range clients {
			list = append(list, LoggedClient{client, until})
		}
	}
	switch {
	case len(list) > maxLoggedClients:
		return fmt.Errorf("at most %d addresses and networks can be logged at once; stop some, or give a network that holds them", maxLoggedClients)
	case len(list) == 0:
		s.logged.list.Store(nil)
	default:
		s.logged.list.Store(&list)
	}
	return nil
}

// TidyLoggedClients drops those whose time has ended, so that queries are no longer checked against them.
func (s *Server) TidyLoggedClients() { _ = s.LogClients(nil, time.Time{}) } // the list cannot grow

func (c *call) isLogged() bool {
	return c.settings.LogQueries || c.server.logged.list.Load() != nil && c.hasLoggedClient()
}

func (c *call) hasLoggedClient() bool {
	list, client := c.server.logged.list.Load(), c.req.Client.Addr()
	return list != nil && slices.ContainsFunc(*list, func(l LoggedClient) bool { return l.Client.Contains(client) && c.time.Before(l.Until) })
}

// logQuery writes the line for a reply, or for [history.NoReply].
func (c *call) logQuery(source Source, rcode int, note *dnswire.Error) {
	outcome := "DROPPED"
	if rcode != history.NoReply {
		outcome = dnswire.RcodeString(rcode)
	}
	fields := append(make([]zap.Field, 0, 12),
		zap.Stringer("client", c.req.Client.Addr()), zap.Stringer("protocol", c.req.Protocol), zap.Stringer("question", c.shownQuestion()),
		zap.String("rcode", outcome), zap.Stringer("source", source), zap.Bool("sealed", c.sealed()),
		zap.Duration("wait", c.wait().Round(time.Microsecond)))
	if c.view != nil {
		fields = append(fields, zap.String("view", c.view.label()))
	}
	note, why := c.shownReasons(note)
	if why.list != "" {
		fields = append(fields, zap.String("list", why.list), zap.String("rule", why.rule))
	}
	if note != nil {
		fields = append(fields, zap.Uint16("ede", note.Code), zap.String("reason", note.Error()))
	}
	level := zap.InfoLevel
	if c.hasLoggedClient() { // someone is waiting for these lines, so log.level must not hide them
		level = min(max(level, c.server.log.Level()), zap.ErrorLevel)
	}
	c.server.log.Named(QueryLog).Log(level, "query", fields...)
}
