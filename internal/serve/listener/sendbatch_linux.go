package listener

import (
	"runtime"
	"sync"

	"golang.org/x/sys/unix"
)

// A sendBatch gathers the replies that workers finish at about the same time, and sends them with one
// system call. The worker that finds it empty lets the others that can run go first, and then sends
// for all. On an idle server there are none, so no reply waits for company.
type sendBatch struct {
	mu      sync.Mutex // guards all below
	count   int
	headers [batchSize]mmsghdr
	vectors [batchSize]unix.Iovec
	routes  [batchSize]route
	bytes   []byte // the replies, end to end
}

func (s *batchSocket) send(reply []byte, back *route) error {
	b := &s.workerReplies
	b.mu.Lock()
	defer b.mu.Unlock()
	s.addToBatch(b, reply, back)
	if b.count == 1 {
		b.mu.Unlock()
		runtime.Gosched()
		b.mu.Lock()
		s.flushBatch(b)
	}
	return nil // UDP promises nothing
}

func (s *batchSocket) gather(reply []byte, back *route) {
	b := &s.workerReplies
	b.mu.Lock()
	defer b.mu.Unlock()
	s.addToBatch(b, reply, back)
}

func (s *batchSocket) sendGathered() {
	b := &s.workerReplies
	b.mu.Lock()
	defer b.mu.Unlock()
	s.flushBatch(b)
}

func (s *batchSocket) addToBatch(b *sendBatch, reply []byte, back *route) {
	if b.count == batchSize {
		s.flushBatch(b)
	}
	i, start := b.count, len(b.bytes)
	b.count, b.routes[i], b.bytes = i+1, *back, append(b.bytes, reply...)
	b.routes[i].describe(&b.headers[i].Msghdr, &b.vectors[i], b.bytes[start:])
}

func (s *batchSocket) flushBatch(b *sendBatch) {
	s.flush(b.headers[:b.count])
	b.count, b.bytes = 0, b.bytes[:0]
}
