package server

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

const maxFailures = 50

var errUnexplained = &dnswire.Error{Code: dns.ExtendedErrorCodeOther}

// unopened stands for the question in an envelope that was not opened.
var unopened = dnswire.Question{Name: dnswire.Root}

// A Failure is a question that got SERVFAIL.
type Failure struct {
	Time     time.Time
	Client   netip.Addr
	Question dnswire.Question
	Reason   *dnswire.Error
}

// failures keeps the latest failure of each of a few questions.
type failures struct {
	mu   sync.Mutex
	list []Failure // newest first
}

// noteFailure waits for the list only on behalf of a query that has waited for the network already.
// The others can come by the million, and then a sample will do.
func (c *call) noteFailure(question dnswire.Question, source Source, why *dnswire.Error) {
	c.server.counts.failed(c.req, why.Code)
	if c.asksForToken() {
		question, why = c.shownQuestion(), concealed(why)
	}
	fs := &c.server.failures
	if source == FromUpstream {
		fs.mu.Lock()
	} else if !fs.mu.TryLock() {
		return
	}
	defer fs.mu.Unlock()
	fs.list = slices.DeleteFunc(fs.list, func(old Failure) bool { return old.Question == question })
	fs.list = slices.Insert(fs.list[:min(len(fs.list), maxFailures-1)], 0, Failure{c.time, c.req.Client.Addr(), question, why})
}

// ForgetFailures empties the list.
func (s *Server) ForgetFailures() {
	s.failures.mu.Lock()
	defer s.failures.mu.Unlock()
	s.failures.list = nil
}

// Failures returns the latest failures, newest first.
func (s *Server) Failures() []Failure {
	s.failures.mu.Lock()
	defer s.failures.mu.Unlock()
	return slices.Clone(s.failures.list)
}
