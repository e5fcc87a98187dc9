package server

// A device that has a token in its TLS name looks that name up first, and at home it asks this server.
// This file keeps the token out of what is recorded of such a query.

import (
	"slices"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/access"
)

// HasToken reports whether a label of a name in wire form is some view's token. It need not be the first:
// a device finds its resolver's transports at _dns.NAME (RFC 9461 §3).
func (s *Settings) HasToken(name []byte) bool { return s.indexOfToken(name) >= 0 }

// indexOfToken returns where the first such label begins, or -1.
func (s *Settings) indexOfToken(name []byte) int {
	if len(s.Tokens) == 0 {
		return -1
	}
	for at := 0; at < len(name) && at+int(name[at]) < len(name); at += 1 + int(name[at]) {
		if token, ok := access.ParseToken(name[at+1:][:name[at]]); ok {
			if _, known := s.Tokens[token]; known {
				return at
			}
		}
	}
	return -1
}

func (c *call) asksForToken() bool { return c.settings.HasToken(c.query.Name()) }

// shownName is the name that was asked for, in wire form, with a word in place of each token.
func (c *call) shownName() []byte {
	name := c.query.Name()
	for at := c.settings.indexOfToken(name); at >= 0; at = c.settings.indexOfToken(name) {
		name = slices.Concat(name[:at], []byte("\x06hidden"), name[at+1+int(name[at]):])
	}
	return name
}

func (c *call) shownQuestion() dnswire.Question {
	return dnswire.Question{Name: dnswire.Name(c.shownName()), Type: c.query.Type}
}

// shownReasons returns what may be recorded of a reply's note, and of what has blocked the query.
func (c *call) shownReasons(note *dnswire.Error) (*dnswire.Error, cause) {
	switch {
	case c.asksForToken():
		return concealed(note), cause{}
	case c.cause == nil:
		return note, cause{}
	}
	return note, *c.cause
}

// concealed leaves out an error's words, which may spell the name.
func concealed(e *dnswire.Error) *dnswire.Error {
	if e == nil {
		return nil
	}
	return &dnswire.Error{Code: e.Code}
}
