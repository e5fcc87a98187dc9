package compare

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/cli/query"
	"github.com/sottodns/sotto/internal/daemon"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/resolve/upstream"
	"github.com/sottodns/sotto/internal/sys/errno"
	"github.com/sottodns/sotto/resolver"
)

const (
	firstWait      = 2 * time.Second // before a query is sent again
	clientPatience = 6 * time.Second // a little more than a stub resolver's
)

// An asker is a resolver. It is asked with DO set, since resolvers disagree on how to word some denials without.
type asker interface {
	ask(dnswire.Question) reply
}

// inProcess is a sotto in this process.
type inProcess struct{ daemon *daemon.Daemon }

func (p inProcess) ask(q dnswire.Question) reply {
	response, err := p.daemon.Answer(q, nil)
	if err != nil {
		response = resolver.Response{Rcode: dns.RcodeServerFailure, Note: dnswire.AsError(err)}
	}
	r := newReply(q, &dnswire.Message{Rcode: response.Rcode, Answer: response.Answer, Authority: response.Authority})
	r.secure = response.Status == dnswire.Secure
	if response.Note != nil {
		r.reason = response.Note.Error()
	}
	return r
}

// A remote is a resolver that is asked as a stub would ask it.
type remote struct {
	network   *upstream.Client
	endpoints []transport.Endpoint
	patience  time.Duration
}

func newRemote(ctx context.Context, network *upstream.Client, server resolver.Forwarder, patience time.Duration) (remote, error) {
	endpoints, err := query.Endpoints(ctx, server, 53)
	if err != nil {
		err = fmt.Errorf("%s %w", describeServer(server), err)
	}
	return remote{network, endpoints, patience}, err
}

func (s remote) ask(q dnswire.Question) reply {
	got, err := s.exchange(q)
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return reply{failure: "no reply"}
	case errno.Is(err, syscall.ECONNREFUSED):
		return reply{failure: "no reply: its port is closed"}
	case err != nil:
		if op, ok := errors.AsType[*net.OpError](err); ok {
			err = op.Err // without this host's address
		}
		return reply{failure: "no reply: " + err.Error()}
	}
	r := newReply(q, got.Message)
	r.secure = got.Flags.Has(dnswire.AD)
	for _, e := range query.ExtendedErrors(got.Message) {
		r.reason = cmp.Or(r.reason, e.Text, e.Name)
	}
	return r
}

// exchange asks again through silence, and moves to the server's next address after any other failure.
func (s remote) exchange(q dnswire.Question) (got upstream.Reply, err error) {
	deadline := time.Now().Add(s.patience)
	for wait, left := firstWait, s.endpoints; len(left) > 0; wait *= 2 {
		got, err = s.network.Exchange(&upstream.Query{
			Question: q, Zone: dnswire.Root, To: left[0], Recursive: true, Checked: true, Probe: true,
			AtLeast: wait, Deadline: deadline, PerServer: maxOpen,
		})
		if err == nil || time.Until(deadline) < firstWait/4 {
			break
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			left = left[1:]
		}
	}
	return got, err
}
