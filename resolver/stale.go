package resolver

import (
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
)

// The timers of RFC 8767 §5.
const (
	staleAfter = 1800 * time.Millisecond // how long a client waits for fresh data
	staleTTL   = 30
)

// raceStale gives fresh data a moment to arrive, and then answers with what has expired. The work
// goes on, for the next client.
func (s *settings) raceStale(q Query) (Response, error) {
	response, err := Response{}, error(errClosed)
	t := s.tasks.start(new(byte), nil, func(*task) { response, err = s.joined(q) })
	if !t.await(time.Now().Add(staleAfter)) {
		if old, ok := s.stale(q); ok {
			return old, nil
		}
		<-t.done
	}
	if err != nil {
		return s.orStale(q, err)
	}
	return response, nil
}

// orStale puts an expired answer in the place of a failure. Data that fails validation is not
// hidden in this way.
func (s *settings) orStale(q Query, err error) (Response, error) {
	if !dnswire.AsError(err).Bogus() {
		if old, ok := s.stale(q); ok {
			return old, nil
		}
	}
	return Response{}, err
}

// stale makes a response from the cache in which some link has expired.
func (s *settings) stale(q Query) (Response, bool) {
	if s.cfg.ServeStale <= 0 {
		return Response{}, false
	}
	now, expired := s.now(), false
	response, err := s.follow(q, func(link dnswire.Question) (cache.Hit, error) {
		hit := s.lastKnown(link, now)
		if hit.Answer == nil || hit.Status < dnswire.Insecure || -hit.Left >= int64(seconds(s.cfg.ServeStale)) {
			return hit, ErrNotCached
		}
		if !hit.Fresh() {
			expired = true
			hit.SetTTL(staleTTL)
			if signaturesLeft(hit.Answer, now) == 0 {
				hit.Status = dnswire.Insecure
			}
		}
		return hit, nil
	})
	if err != nil || !expired {
		return Response{}, false
	}
	response.Note = &dnswire.Error{Code: dns.ExtendedErrorCodeStaleAnswer, Reason: "its servers gave no fresh answer in time"}
	if response.Rcode == dns.RcodeNameError {
		response.Note.Code = dns.ExtendedErrorCodeStaleNXDOMAINAnswer
	}
	return response, true
}

// lastKnown returns the newer of a name's own answer and its alias.
func (s *settings) lastKnown(q dnswire.Question, now time.Time) cache.Hit {
	hit := s.cache.Get(q, now)
	if !followsCNAME(q.Type) {
		return hit
	}
	age := func(h cache.Hit) int64 { return int64(h.Lifetime) - h.Left }
	alias := s.cache.Get(dnswire.Question{Name: q.Name, Type: dns.TypeCNAME}, now)
	if alias.Answer != nil && alias.Kind == dnswire.Alias && (hit.Answer == nil || age(alias) < age(hit)) {
		return alias
	}
	return hit
}
