package backend

import (
	"bufio"
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"time"

	"github.com/sottodns/sotto/internal/net/transport"
)

const (
	// slowWait is for each message of a transfer, and for the reply to an update.
	slowWait = 30 * time.Second
	// maxIdle is short, since a server may take far fewer connections than its front.
	maxIdle = time.Second
)

// The ways in which a server that can be reached gives no reply.
var (
	ErrSilent = errors.New("the server is silent")
	ErrHungUp = errors.New("the server has closed the connection")
)

// A Conn is one client's connection to the backend, which is made when it is needed. No other client's
// query shares it, since the PROXY header is said once, and so that no reply can go astray.
type Conn struct {
	link *Link

	mu     sync.Mutex // exchanges take turns
	to     Server
	conn   net.Conn // nil if there is none
	reader *bufio.Reader
	idle   *time.Timer // closes conn
}

// NewConn connects to nothing yet.
func (l *Link) NewConn() *Conn { return &Conn{link: l} }

// Close waits for the exchange under way.
func (c *Conn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.disconnect()
	return nil
}

func (c *Conn) disconnect() {
	if c.conn != nil {
		c.idle.Stop()
		c.conn.Close()
		c.conn, c.reader = nil, nil
	}
}

// Exchange sends a query, and gives the replies to each for as long as that wants more. An ordinary query
// is sent again if the server turns out to have closed an idle connection. Any other has one to itself.
func (c *Conn) Exchange(ctx context.Context, q Query, ordinary bool, each func(reply []byte) (more bool)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	wait := replyWait
	if !ordinary {
		wait = slowWait
		defer c.disconnect()
	}
	if !ordinary || c.to != q.To {
		c.disconnect()
	}
	if c.conn != nil && !c.idle.Stop() {
		c.disconnect()
	}
	reused := c.conn != nil
	err := c.attempt(ctx, q, wait, each)
	if reused && errors.Is(err, ErrHungUp) {
		err = c.attempt(ctx, q, wait, each)
	}
	switch {
	case err == nil:
		c.idle.Reset(maxIdle)
		c.link.answered.Add(1)
	case errors.Is(err, ErrHungUp), errors.Is(err, ErrSilent):
		c.link.unanswered.Add(1)
	default:
		c.link.fail(1, q.To, err)
	}
	return err
}

func (c *Conn) attempt(ctx context.Context, q Query, wait time.Duration, each func([]byte) bool) error {
	var out []byte
	if c.conn == nil {
		conn, err := (&net.Dialer{Timeout: replyWait}).DialContext(ctx, "tcp", q.To.Addr.String())
		if err != nil {
			return err
		}
		c.to, c.conn, c.reader = q.To, conn, bufio.NewReader(conn)
		c.idle = time.AfterFunc(maxIdle, func() { conn.Close() })
		c.idle.Stop()
		if q.To.ProxyTCP {
			out = q.appendProxyHeader(out, conn, false)
		}
	}
	conn := c.conn
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	_ = conn.SetWriteDeadline(time.Now().Add(wait)) // if this fails, so does the write
	_, err := conn.Write(transport.AppendFrame(out, q.Wire))
	for more := true; more && err == nil; {
		var reply []byte
		reply, err = c.read(q.Wire, wait)
		more = err == nil && each(reply)
	}
	if err == nil {
		return nil
	}
	c.disconnect()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return ErrSilent
	}
	return ErrHungUp
}

func (c *Conn) read(query []byte, wait time.Duration) ([]byte, error) {
	_ = c.conn.SetReadDeadline(time.Now().Add(wait)) // if this fails, so does the read
	reply, err := transport.ReadFrame(c.reader)
	if err == nil && (!answers(reply, query) || [2]byte(reply) != [2]byte(query)) {
		err = errors.New("the reply is to another query")
	}
	return reply, err
}
