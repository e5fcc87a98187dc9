package server

import (
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/dnstap"
	"github.com/sottodns/sotto/internal/serve/top"
)

const querySamples, failureSamples = 4096, 1024

// sample may note the query for [Server.Top]. serial is what a counter of such queries has reached.
func (c *call) sample(serial uint64) {
	if c.server.querySampler.Wants(serial, c.time) {
		c.server.querySampler.Add(c.req.Client.Addr(), c.shownName(), c.time)
	}
}

// sampleFailure may note a failure or a stale answer for [Server.Top].
func (c *call) sampleFailure(zone dnswire.Name) {
	if c.server.failureSampler.Wants(c.server.failureCount.Add(1), c.time) {
		c.server.failureSampler.Add(c.req.Client.Addr(), []byte(zone), c.time)
	}
}

// Top estimates who has asked most of late, and for what. The names among the failures are zones.
func (s *Server) Top(limit int) (queries, failures top.Report) {
	return s.querySampler.Report(limit, s.now()), s.failureSampler.Report(limit, s.now())
}

// reportToDnstap reports the query and its reply. The query is packed anew, which leaves out any records that
// the client put in it, since they could be covert.
func (c *call) reportToDnstap(reply []byte) {
	m := dnswire.Message{ID: c.query.ID, Flags: c.query.Flags, Question: c.query.Question(), Class: c.query.Class}
	if c.query.HasEDNS {
		m.EDNS = &c.query.EDNS
	}
	query := m.Append(make([]byte, 0, 128))
	c.query.Respell(query)
	c.settings.Tap.Add(dnstap.Exchange{
		Role: dnstap.Client, Peer: c.req.Client, Protocol: c.req.Protocol, Asked: c.time, Answered: c.server.now(), Query: query, Reply: reply,
	})
}
