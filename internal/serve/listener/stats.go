package listener

// Stats counts what never reached the handler.
type Stats struct {
	KernelDrops uint64 // datagrams that found a socket's buffer full; known only on Linux
	BadHeaders  uint64 // datagrams and connections from a proxy without a sound PROXY header
}

// Stats returns the counts so far. KernelDrops means nothing once Close has been called.
func (l *Listener) Stats() Stats {
	stats := Stats{BadHeaders: l.badHeaders.Load()}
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
	return s
}
