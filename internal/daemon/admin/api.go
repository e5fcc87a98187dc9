package admin

// This file is the HTTP API, which the page uses as any script would. docs/page.md describes it.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/netip"
	"strings"

	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/policy"
	"github.com/sottodns/sotto/internal/serve/history"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/zone/question"
)

const (
	defaultHistoryLimit = 100
	maxOverviewHours    = 31 * 24
)

func (s *Site) routeAPI(mux *http.ServeMux) {
	route(mux, "GET /api/status", anyone, s.status)
	route(mux, "POST /api/trace", anyone, s.trace)
	route(mux, "POST /api/session", anyone, s.signIn)
	route(mux, "DELETE /api/session", anyone, s.signOut)

	route(mux, "GET /api/history", s.mayRead, s.history)
	route(mux, "GET /api/overview", s.mayRead, s.overview)
	route(mux, "GET /api/why", s.mayRead, s.why)
	route(mux, "GET /api/rules", s.mayRead, func(r *http.Request) (Rules, error) { return s.source.Chores().Rules(r.Context(), None{}) })

	route(mux, "POST /api/rules", s.mayChange, s.addRule)
	route(mux, "DELETE /api/rules", s.mayChange, s.removeRule)
	route(mux, "DELETE /api/history", s.mayChange, s.eraseHistory)
}

func anyone(*http.Request) error { return nil }

// mayRead guards what tells who has asked for what. With no password, access.status-page alone does that.
func (s *Site) mayRead(r *http.Request) error {
	if page := s.source.Page(); page.Credentials.hasPassword() && !s.sessions.signedIn(page, r) {
		return errSignIn
	}
	return nil
}

func (s *Site) mayChange(r *http.Request) error {
	switch page := s.source.Page(); {
	case s.sessions.signedIn(page, r):
		return nil
	case page.Credentials.hasPassword() || bearerOf(r) != "":
		return errSignIn
	}
	return errReadOnly
}

type pageStatus struct {
	Status
	Samples     []sample `json:"history"`
	HasPassword bool     `json:"has_password"`
	SignedIn    bool     `json:"signed_in"`
}

func (s *Site) status(r *http.Request) (pageStatus, error) {
	status, page := s.source.Status(), s.source.Page()
	hasPassword, signedIn := page.Credentials.hasPassword(), s.sessions.signedIn(page, r)
	if hasPassword && !signedIn {
		status.LoggedClients = nil
		for i := range status.Failures {
			status.Failures[i].Client, status.Failures[i].Device = netip.Addr{}, ""
		}
	}
	return pageStatus{status, s.samples.read(), hasPassword, signedIn}, nil
}

func (s *Site) trace(r *http.Request) (Trace, error) {
	typed, err := readBody[struct{ Name, Type, Client string }](r, `{"name": "example.com", "type": "A"}`)
	if err != nil {
		return Trace{}, err
	}
	q, err := question.Parse(typed.Name, typed.Type)
	client, errClient := question.ParseClient(typed.Client)
	if err := cmp.Or(err, errClient); err != nil {
		return Trace{}, badRequest(err)
	}
	trace, err := whileBusy(r.Context(), s.source.Trace, TraceRequest{Question: q, Client: client})
	if err != nil {
		return Trace{}, statusError{http.StatusServiceUnavailable, err}
	}
	return trace, nil
}

func (s *Site) signIn(r *http.Request) (Session, error) {
	typed, err := readBody[struct{ Password string }](r, `{"password": "…"}`)
	if err != nil {
		return Session{}, err
	}
	return s.sessions.signIn(s.source.Page(), clientOf(r), typed.Password)
}

func (s *Site) signOut(r *http.Request) (None, error) {
	s.sessions.signOut(r)
	return None{}, nil
}

func (s *Site) history(r *http.Request) (history.Page, error) {
	p := readParameters(r, "name", "client", "blocked", "failed", "before", "limit")
	q := HistoryQuery{
		Name: ParseSearch(p.Get("name")), Client: p.Get("client"), Blocked: p.flag("blocked"), Failed: p.flag("failed"),
		Before: p.number("before", 0, math.MaxInt64), Limit: int(p.number("limit", defaultHistoryLimit, history.MaxLimit)),
	}
	return do(r, p.err, s.source.Chores().History, q)
}

func (s *Site) eraseHistory(r *http.Request) (None, error) {
	return do(r, readParameters(r).err, s.source.Chores().EraseHistory, None{})
}

func (s *Site) overview(r *http.Request) (history.Overview, error) {
	p := readParameters(r, "hours")
	hours := int(p.number("hours", 24, maxOverviewHours))
	return do(r, p.err, s.source.Chores().Overview, hours)
}

func (s *Site) why(r *http.Request) (server.Explanation, error) {
	p := readParameters(r, "name", "type", "client")
	q, err := question.Parse(p.Get("name"), p.Get("type"))
	return do(r, cmp.Or(p.err, err), s.source.Chores().Why, WhyRequest{Question: q, Client: p.Get("client")})
}

func (s *Site) addRule(r *http.Request) (Rules, error) {
	fields, err := readBody[map[string]string](r, `{"action": "allow", "name": "example.com", "client": "192.168.1.20", "for": "1h"}`)
	if err != nil {
		return Rules{}, err
	}
	req, err := parseRule(fields)
	return do(r, err, s.source.Chores().AddRule, req)
}

func (s *Site) removeRule(r *http.Request) (Rules, error) {
	p, fields := readParameters(r, "name", "client"), map[string]string{}
	for name := range p.Values {
		fields[name] = p.Get(name)
	}
	req, err := parseRule(fields)
	return do(r, cmp.Or(p.err, err), s.source.Chores().RemoveRule, req)
}

// parseRule refuses a field that is misspelt or empty, or the rule would be for everyone, or for good.
func parseRule(fields map[string]string) (req RuleRequest, err error) {
	for field, value := range fields {
		value = strings.TrimSpace(value)
		switch field {
		case "action":
			req.Action = policy.Action(value)
		case "name":
			req.Name, err = ParseRuleName(value)
		case "client":
			req.Client = value
		case "for":
			req.For, err = config.ParseDuration(value)
			if err == nil && req.For == 0 {
				err = errors.New("write a time above zero, such as 5m")
			}
		default:
			err = errors.New("a rule has only action, name, client and for")
		}
		if value == "" {
			err = errors.New("it is empty; give a value, or leave it out")
		}
		if err != nil {
			return req, fmt.Errorf("%q: %w", field, err)
		}
	}
	return req, nil
}

// do carries out a request, unless it was found to be bad.
func do[In, Out any](r *http.Request, bad error, chore func(context.Context, In) (Out, error), in In) (none Out, _ error) {
	if bad != nil {
		return none, badRequest(bad)
	}
	return whileBusy(r.Context(), chore, in)
}
