package authority

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/serve/metrics"
	"github.com/sottodns/sotto/internal/zone"
)

// Ready returns why the server should be sent no queries, or nil. It may wait a second for the backend.
func (s *Server) Ready() error {
	st := s.state.Load()
	if st.isFront() {
		return s.checkBackend(st)
	}
	for _, z := range st.zones {
		if z.current(s.now) != nil {
			return nil
		}
	}
	if len(st.zones) > 0 {
		return errors.New("there is no current copy of any zone")
	}
	return nil
}

// checkBackend takes any reply for a sign of life, a client's too, since the backend's rate limit may drop this one.
func (s *Server) checkBackend(st *state) error {
	_, err, _ := s.backendChecks.Do("life", func() (any, error) {
		before := s.backend.Stats().Answered
		probe := dnswire.Message{Question: dnswire.Question{Name: dnswire.MustName("version.bind"), Type: dns.TypeTXT}, Class: dns.ClassCHAOS}
		if _, err := s.backend.Ask(context.Background(), st.Backend, probe); err != nil && s.backend.Stats().Answered == before {
			return nil, fmt.Errorf("the backend does not answer: %w", err)
		}
		return nil, nil
	})
	return err
}

// Measure adds the server's metrics to a scrape. It may wait two seconds for the backend.
func (s *Server) Measure(out *metrics.Set) {
	st := s.state.Load()
	s.counts.measure(out)
	out.Sockets(s.listener.Stats())
	backendUp := st.isFront() && s.checkBackend(st) == nil
	if st.isFront() {
		out.Flag("auth_backend_up", "Whether the backend answers.", backendUp)
		stats := s.backend.Stats()
		for result, n := range map[string]uint64{"answered": stats.Answered, "unanswered": stats.Unanswered, "failed": stats.Failed} {
			out.Counter("auth_backend_queries_total", "Queries sent to the backend, by how they ended.", n, "result", result)
		}
	}
	for name, z := range st.zones {
		data := z.current(s.now)
		out.Flag("auth_zone_ready", "Whether there is a current copy of a zone.", data != nil, "zone", name.String())
		if data != nil {
			out.Gauge("auth_zone_serial", "The serial of a zone.", float64(data.Serial()), "zone", name.String())
		}
		if until := z.signatureExpiry(s.now()); until != 0 {
			out.Gauge("auth_signature_expiry_timestamp_seconds", "When the first of a zone's signatures expires.", float64(until), "zone", name.String())
		}
	}
	published := s.findKeyRecords(st, backendUp)
	for _, key := range st.Keys {
		nsk := key.NSK()
		id := strconv.FormatUint(uint64(nsk.ID), 10)
		out.Gauge("auth_key_info", "Always 1.", 1, "key", id, "scheme", nsk.Scheme.String())
		if until := keyExpiry(nsk, published, s.now()); until != 0 {
			out.Gauge("auth_key_expiry_timestamp_seconds", "When the signature over a key's NSK record expires.", float64(until), "key", id)
		}
	}
}

func (n *counts) measure(out *metrics.Set) {
	for p, protocol := range protocols {
		for q, protection := range protectionNames {
			for from, source := range sourceNames {
				n.replies[p][q][from].measure(out, "transport", protocol.String(), "protection", protection, "source", source)
			}
		}
	}
	for action, v := range map[string]verdict{"truncate": slip, "drop": drop} {
		out.Counter("auth_rate_limited_total", "Replies over the rate limit.", n.limited[v].Load(), "action", action)
	}
	n.keyless.measure(out, "none")
	for id, of := range *n.byKey.Load() {
		of.measure(out, strconv.FormatUint(uint64(id), 10))
	}
}

// measure always shows the two rcodes that alerts compare, and any other once it has been sent.
func (byRcode *rcodeCounts) measure(out *metrics.Set, labels ...string) {
	for rcode := range byRcode {
		name := dnswire.RcodeString(rcode)
		if rcode == otherRcode {
			name = "other"
		}
		if n := byRcode[rcode].Load(); n > 0 || rcode == dns.RcodeSuccess || rcode == dns.RcodeServerFailure {
			out.Counter("auth_queries_total", "Replies to clients.", n, append(labels, "rcode", name)...)
		}
	}
}

func (e *envelopeCounts) measure(out *metrics.Set, key string) {
	for i, name := range outcomeNames {
		out.Counter("auth_sealed_queries_total", "Envelopes, by the key that they were sealed to and what became of them.", e[i].Load(), "key", key, "outcome", name)
	}
}

// findKeyRecords returns the NSK records that this server can see at its reverse names and at its zones' delegations.
func (s *Server) findKeyRecords(st *state, backendUp bool) (sets []dnswire.RRset) {
	if len(st.Keys) == 0 {
		return nil
	}
	reverse := s.reverseNames(st.OwnAddresses)
	for _, name := range slices.AppendSeq(slices.Clone(reverse), maps.Keys(st.zones)) {
		q := dnswire.Question{Name: name, Type: dnswire.TypeNSK}
		if m := s.reverse.find(q, true, s.now); m != nil {
			sets = append(sets, m.Answer...)
		}
		if z := zone.Closest(st.zones, q.Home()); z != nil {
			if data := z.current(s.now); data != nil {
				sets = append(sets, data.Lookup(q, true).Answer...)
			}
		}
	}
	if !backendUp {
		return sets
	}
	fromBackend, _, _ := s.backendChecks.Do("keys", func() (any, error) { return s.askForKeys(st, reverse), nil })
	return append(sets, fromBackend.([]dnswire.RRset)...)
}

func (s *Server) askForKeys(st *state, names []dnswire.Name) (sets []dnswire.RRset) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	for _, name := range names {
		query := dnswire.Message{Question: dnswire.Question{Name: name, Type: dnswire.TypeNSK}, EDNS: &dnswire.EDNS{Size: dnswire.UDPSize, DO: true}}
		if m, err := s.backend.Ask(ctx, st.Backend, query); err == nil {
			sets = append(sets, m.Answer...)
		}
	}
	return sets
}

// keyExpiry returns when the first signature over a key's record expires, in Unix seconds, or 0.
func keyExpiry(key *dnsenc.NSK, sets []dnswire.RRset, now time.Time) int64 {
	isKey := func(rdata []byte) bool {
		published, err := dnsenc.ParseNSK(rdata)
		return err == nil && published.ID == key.ID && bytes.Equal(published.Key, key.Key)
	}
	holding := slices.DeleteFunc(slices.Clone(sets), func(s dnswire.RRset) bool {
		return s.Type != dnswire.TypeNSK || !slices.ContainsFunc(s.Data, isKey)
	})
	left, _ := firstExpiry(slices.Values(holding), now)
	return expiryTime(left, now)
}
