package listener

// Stats counts connections, and what never reached the handler.
type Stats struct {
	KernelDrops uint64 // datagrams that found a socket's buffer full; known only on Linux
	BadHeaders  uint64 // datagrams and connections from a proxy without a sound PROXY header
	Connections Connections
}

// Stats returns the counts so far. KernelDrops means nothing once Close has been called.
func (l *Listener) Stats() Stats {
	stats := Stats{BadHeaders: l.badHeaders.Load(), Connections: l.conns.stats()}
	for _, socket := range l.sockets {
		if s, ok := socket.(interface{ drops() uint32 }); ok {
			stats.KernelDrops += uint64(s.drops())
		}
	}
	return stats
}

func (s Stats) plus(other Stats) Stats {
	s.KernelDrops += other.KernelDrops
	s.BadHeaders += other.BadHeaders
	s.Connections = other.Connections // the members of a set share one table
	return s
}

// Connections counts those of all kinds together.
type Connections struct {
	Open, Limit int
	Admitted    uint64
	Dropped     uint64 // turned away or closed for lack of room
}

func (t *connTable) stats() Connections {
	t.mu.Lock()
	defer t.mu.Unlock()
	return Connections{t.slots.Len(), t.limit, t.admitted, t.dropped}
}
