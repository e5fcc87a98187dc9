//go:build interop

package interop

import (
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
)

const (
	slowAnswer = 150 * time.Millisecond
	queryEvery = 4 * time.Millisecond
	maxQueries = 30_000
	// lostAfter is reached only by a query that is lost, however busy the machine.
	lostAfter = 20 * time.Second
)

// startSlowUpstream answers every name, and takes its time over those that begin with "slow".
// It counts the queries for "cached.example.".
func (b bench) startSlowUpstream() (addr string, askedForCached *atomic.Int32) {
	askedForCached = new(atomic.Int32)
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply, name := new(dns.Msg).SetReply(query), query.Question[0].Name
		if strings.HasPrefix(strings.ToLower(name), "slow") {
			time.Sleep(slowAnswer)
		} else if strings.EqualFold(name, "cached.example.") {
			askedForCached.Add(1)
		}
		reply.RecursionAvailable = true
		reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 3600}, A: net.IPv4(192, 0, 2, 1)}}
		_ = w.WriteMsg(reply)
	})
	tcp, err := net.Listen("tcp", "127.0.53.100:0")
	b.check(err)
	udp, err := net.ListenPacket("udp", tcp.Addr().String())
	b.check(err)
	b.Cleanup(func() { tcp.Close(); udp.Close() })
	go func() { _ = dns.ActivateAndServe(tcp, nil, handler) }()
	go func() { _ = dns.ActivateAndServe(nil, udp, handler) }()
	return tcp.Addr().String(), askedForCached
}

// A way sends one query and waits for its reply. It never tries again.
type way func(*dns.Msg) (*dns.Msg, error)

// ownSocket opens a socket or a connection for each query.
func ownSocket(client dns.Client, to string) way {
	client.Timeout = lostAfter
	return func(query *dns.Msg) (*dns.Msg, error) {
		reply, _, err := client.Exchange(query, to)
		return reply, err
	}
}

// oneConnection sends all queries down one TCP connection, without waiting for replies.
func (b bench) oneConnection(to string) way {
	conn, err := dns.Dial("tcp", to)
	b.check(err)
	b.Cleanup(func() { conn.Close() })
	var waiting sync.Map
	var writing sync.Mutex
	open, closed := context.WithCancelCause(context.Background())
	go func() {
		for {
			reply, err := conn.ReadMsg()
			if err != nil {
				closed(err)
				return
			}
			if waiter, ok := waiting.LoadAndDelete(reply.Id); ok {
				waiter.(chan *dns.Msg) <- reply
			}
		}
	}()
	return func(query *dns.Msg) (*dns.Msg, error) {
		waiter := make(chan *dns.Msg, 1)
		waiting.Store(query.Id, waiter)
		writing.Lock()
		_ = conn.WriteMsg(query) // the reader fails too
		writing.Unlock()
		ctx, cancel := context.WithTimeout(open, lostAfter)
		defer cancel()
		select {
		case reply := <-waiter:
			return reply, nil
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// A steadyLoad asks at a fixed pace, whatever comes back: by each way in turn, for a cached name and a slow new one.
type steadyLoad struct {
	bench
	stop           func()
	queries        sync.WaitGroup
	answered, lost atomic.Int32
	firstLoss      string // read once the queries are over
}

func (b bench) startLoad(ways map[string]way) *steadyLoad {
	ctx, stop := context.WithCancel(b.Context())
	l := &steadyLoad{bench: b, stop: stop}
	l.queries.Go(func() {
		ticks := time.Tick(queryEvery)
		for id := uint16(0); id < maxQueries && ctx.Err() == nil; {
			for how, ask := range ways {
				for _, name := range []string{"cached.example.", fmt.Sprintf("slow%d.example.", id)} {
					<-ticks
					id++
					query := new(dns.Msg).SetQuestion(name, dns.TypeA)
					query.Id = id
					l.queries.Go(func() { l.ask(how, ask, query) })
				}
			}
		}
	})
	l.runOn()
	return l
}

func (l *steadyLoad) ask(how string, ask way, query *dns.Msg) {
	if reply, err := ask(query); err == nil && len(reply.Answer) == 1 {
		l.answered.Add(1)
	} else if l.lost.Add(1) == 1 {
		l.firstLoss = fmt.Sprintf("lost %s by %s: %v %v", query.Question[0].Name, how, err, reply)
	}
}

// runOn returns when a further 150 queries have been dealt with.
func (l *steadyLoad) runOn() {
	enough := l.answered.Load() + l.lost.Load() + 150
	l.await("the load has run on", func() bool { return l.answered.Load()+l.lost.Load() >= enough })
}

func (l *steadyLoad) wantNoneLost() {
	l.Helper()
	l.runOn()
	l.stop()
	l.queries.Wait()
	l.Logf("%d answered, %d lost", l.answered.Load(), l.lost.Load())
	if l.lost.Load() > 0 {
		l.Error(l.firstLoss)
	}
}
