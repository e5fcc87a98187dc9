package recording

import (
	"errors"
	"net"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/upstream"
	"github.com/sottodns/sotto/internal/sys/errno"
)

// localRoot stands for the server when the local copy of the root has replied.
const localRoot = "local-root"

// An Exchange is one query packet, and all that came of it.
type Exchange struct {
	Query   `yaml:",inline"`
	EDNS    string   `yaml:"edns,omitempty"` // what the query had of it; only for the reader
	Replies []Packet `yaml:"replies,omitempty"`
	End     *End     `yaml:"end,omitempty"` // nil if the last reply was taken
}

// A Query is what a replay finds an exchange by.
type Query struct {
	Question Question `yaml:"ask"`
	Server   string   `yaml:"server"`
	Over     string   `yaml:"over,omitempty"`
	Sealed   bool     `yaml:"sealed,omitempty"`
}

func queryOf(t upstream.Try) Query {
	return Query{Question(t.Query.Question), transport.Address(t.To.Addr), t.To.Protocol.String(), t.Sealed}
}

func describeEDNS(t upstream.Try) string {
	if t.Query.EDNS == nil {
		return "none"
	}
	if _, ok := t.Query.EDNS.Option(dns.EDNS0COOKIE); ok {
		return "with a cookie"
	}
	return "without a cookie"
}

// An End is how an exchange ended without a reply. Silence lasts for as long as anyone waits.
type End struct {
	After   time.Duration `yaml:"after"`
	Failure `yaml:",inline"`
}

// A Failure is an error, with as much of its cause as the resolver looks for.
type Failure struct {
	Kind string `yaml:"kind"`
	Text string `yaml:"text,omitempty"`
}

const silence, otherFailure = "silence", "other"

// causes are the kinds of failure that the resolver tells apart. Their names are part of the format.
var causes = []struct {
	kind string
	err  error
}{
	{"no-route", transport.ErrNoRoute},
	{"port-closed", syscall.ECONNREFUSED},
	{"rejected", transport.ErrRejected},
	{"badcrypt", dnsenc.ErrBadCrypt},
	{"truncated", dnsenc.ErrTruncated},
}

func failureOf(err error) Failure {
	if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, net.ErrClosed) { // or the lookup ended first
		return Failure{Kind: silence}
	}
	f := Failure{otherFailure, strings.ToValidUTF8(err.Error(), "\uFFFD")}
	for _, cause := range causes {
		if number, ok := errors.AsType[syscall.Errno](cause.err); errors.Is(err, cause.err) || ok && errno.Is(err, number) {
			f.Kind = cause.kind
			break
		}
	}
	return f
}

func (f Failure) Error() string { return f.Text }

// Unwrap returns the cause that the kind stands for.
func (f Failure) Unwrap() error {
	for _, cause := range causes {
		if cause.kind == f.Kind {
			return cause.err
		}
	}
	return nil
}
