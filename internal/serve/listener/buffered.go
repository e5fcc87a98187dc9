package listener

import (
	"net"
	"sync"
)

type chunk [16 << 10]byte

var chunks = sync.Pool{New: func() any { return new(chunk) }}

// A bufferedConn reads a TCP connection in large pieces, but holds a buffer only while
// there are bytes in it, so that an idle connection costs little. It lies below
// TLS, which hands over one record at a time and so cannot tell its reader when
// the client has no more to say for now.
type bufferedConn struct {
	net.Conn
	onEmpty func()       // called before each read of the socket, which may wait
	fill    func() error // waits for bytes, and puts them in unread

	buf    *chunk
	unread []byte
}

func newBufferedConn(conn *admittedConn, onEmpty func()) (*bufferedConn, error) {
	raw, err := conn.SyscallConn()
	b := &bufferedConn{Conn: conn, onEmpty: onEmpty}
	b.fill = b.filler(raw)
	return b, err
}

func (b *bufferedConn) Read(p []byte) (int, error) {
	if len(b.unread) == 0 {
		b.onEmpty()
		if err := b.fill(); err != nil {
			return 0, err
		}
	}
	n := copy(p, b.unread)
	b.unread = b.unread[n:]
	if len(b.unread) == 0 {
		b.release()
	}
	return n, nil
}

func (b *bufferedConn) release() {
	chunks.Put(b.buf)
	b.buf, b.unread = nil, nil
}
