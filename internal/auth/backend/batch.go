package backend

import (
	"net"
	"runtime"
	"syscall"

	"golang.org/x/net/ipv4"

	"github.com/sottodns/sotto/internal/sys/errno"
)

// A batchConn moves at least one datagram with each call, and as many more as the system allows.
type batchConn interface {
	ReadBatch(messages []ipv4.Message, flags int) (int, error)
	WriteBatch(messages []ipv4.Message, flags int) (int, error)
}

func inBatches(conn *net.UDPConn) batchConn {
	if runtime.GOOS == "windows" { // where x/net can neither read nor write
		return oneByOne{conn}
	}
	return ipv4.NewPacketConn(conn)
}

type oneByOne struct{ conn *net.UDPConn }

func (o oneByOne) ReadBatch(messages []ipv4.Message, _ int) (_ int, err error) {
	messages[0].N, err = o.conn.Read(messages[0].Buffers[0])
	if errno.Is(err, syscall.EMSGSIZE) {
		messages[0].N, err = len(messages[0].Buffers[0]), nil // cut short, as elsewhere
	}
	return 1, err
}

func (o oneByOne) WriteBatch(messages []ipv4.Message, _ int) (int, error) {
	_, err := o.conn.Write(messages[0].Buffers[0])
	return 1, err
}
