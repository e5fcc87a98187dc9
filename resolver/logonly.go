package resolver

// This file is all of [Config.LogOnly]. Validation and caching go on as ever: Bogus data is kept only as a
// failure, for seconds, and proves nothing. The one difference is that a client is given it.

import (
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
)

// lenient returns a client's query as its response is to be put together.
func (s *settings) lenient(q Query) Query {
	q.CD = q.CD || s.cfg.LogOnly
	return q
}

// wouldHaveFailed reports whether a client has a response only because validation is not enforced.
func wouldHaveFailed(q Query, response *Response) bool {
	return response.Status == dnswire.Bogus && !q.CD
}

func (r *Resolver) countBogus(q Query, response *Response) {
	if wouldHaveFailed(q, response) {
		r.bogusAnswers.Add(1)
	}
}

// logBogus writes a line wherever [Resolver.logFailure] would have.
func (req *request) logBogus(q Query, response *Response) {
	if !wouldHaveFailed(q, response) || req.budget.queries.Load() == 0 {
		return
	}
	req.resolver.log.Warn("answering with data that fails validation (dnssec.log-only)",
		zap.Stringer("question", q.Question), zap.Uint16("ede", response.Note.Code), zap.Error(response.Note))
	req.resolver.rootPath.suspectClock(response.Note)
}
