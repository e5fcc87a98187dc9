package server

// This file tells a trace what the policy does. A client's query has no journal, and pays one test at each place.

import (
	"cmp"
	"net/netip"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/devices"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/resolve/trace"
	"github.com/sottodns/sotto/resolver"
)

// Resolve gives what a client would get by TCP, and tells a journal how. The zero address stands for a
// client outside every view. The journal may be nil.
func (s *Settings) Resolve(q dnswire.Question, client netip.Addr, journal *trace.Journal) (resolver.Response, Source, error) {
	l := viewLookup{settings: s, view: s.viewFor(client), client: client, wait: true, journal: journal}
	if journal != nil {
		l.traceView(q)
	}
	o := l.withAllLayers(resolver.Query{Question: q})
	for _, hit := range l.hits {
		journal.Notef("%s", hit)
	}
	return o.Response, o.source, o.err
}

// traceView leaves the client's address out, since a recording keeps these words.
func (l *viewLookup) traceView(q dnswire.Question) {
	s, j := l.settings, l.journal
	if l.client.IsValid() && !s.Access.Allows(l.client) {
		j.Notef("access.allow does not admit this client, so it is refused; this is what it would get otherwise")
	}
	for _, name := range l.viewsAtListeners() {
		j.Notef("at the listeners of view %s, this client gets that view instead", name)
	}
	switch {
	case l.view.Name != "":
		j.Notef("this client is in view %s", l.view.Name)
	case len(s.Views) > 0 && l.client.IsValid():
		j.Notef("this client is in no view")
	case len(s.Views) > 0:
		j.Notef("this is for a client in no view; name a client to follow its own")
	}
	if len(s.Tokens) > 0 && l.client.IsValid() {
		j.Notef("with a token, this client gets that token's view instead")
	}
	for _, list := range l.view.Policy.OwnLists() {
		if list.Updated.IsZero() {
			j.Notef("one of the blocklists has not been loaded here, and blocks nothing")
		}
	}
	if text := l.view.Policy.Exception(q); text != "" {
		j.Notef("%s", text)
	}
}

// viewsAtListeners names the views that would take the client before its own, had it come to their listeners.
func (l *viewLookup) viewsAtListeners() (names []string) {
	for _, v := range l.settings.Views {
		if v.Name == l.view.Name {
			break
		}
		if l.client.IsValid() && len(v.Listeners) > 0 && (v.hasAddress(l.client) || len(v.MACs) > 0 && v.MACs[l.mac()]) {
			names = append(names, v.Name)
		}
	}
	return names
}

func (l *viewLookup) mac() devices.MAC {
	mac, _ := l.settings.macOf(neverCancelled, requestFrom(l.client))
	return mac
}

// verdictOn is [outcomeOf] for a verdict that a trace is to hear of.
func (l *viewLookup) verdictOn(q dnswire.Question, v policy.Verdict) outcome {
	l.blocked = cmp.Or(v.Link, l.blocked)
	if l.journal == nil {
		return outcomeOf(v)
	}
	status, text := trace.Local, "answered from local data"
	if v.Blocked {
		status = trace.Blocked
	}
	if v.Note != nil {
		text = v.Note.Error()
	}
	if v.Follow != "" {
		text += ", as an alias of " + v.Follow.String()
	}
	l.journal.Result(q, status, text)
	return outcomeOf(v)
}

// traceFailure tells of a failure that is the policy's own.
func (l *viewLookup) traceFailure(q dnswire.Question, err error) {
	if l.journal != nil {
		l.journal.Result(q, trace.Failed, err.Error())
	}
}
