package listener

import (
	"cmp"
	"slices"
	"sync"

	"github.com/sottodns/sotto/internal/net/sockets"
)

// A Set is listeners that can change while they serve: one for each address, with the limit on connections
// in common. Changes must take turns, with one another and with Retire and Close.
type Set struct {
	pool     *sockets.Pool
	handler  Handler
	conns    *connTable
	retiring sync.WaitGroup

	mu      sync.Mutex // guards all below, for moments only
	members []member
	leaving map[*Listener]bool
	past    Stats // of those that are no longer members
}

type member struct {
	*Listener
	asked  Address
	family string
}

// NewSet returns an empty set, which takes its sockets from the pool.
func NewSet(pool *sockets.Pool, h Handler) *Set {
	return &Set{pool: pool, handler: h, leaving: map[*Listener]bool{}}
}

// A Change has bound its new addresses. It must be given to Commit or Abandon.
type Change struct {
	set            *Set
	members, added []member
	arrangement    arrangement
}

// Prepare binds those of cfg's addresses that the set lacks. The others keep their sockets and connections,
// and take only the proxies from cfg. The limit on connections stays that of the first change. After an
// error, the set is as it was.
func (s *Set) Prepare(cfg Config) (*Change, error) {
	cfg = cfg.withDefaults()
	s.conns = cmp.Or(s.conns, newConnTable(cfg.MaxConnections, cfg.held))
	c, unclaimed := &Change{set: s}, slices.Clone(s.members)
	bound, err := bindEach(cfg, func(a Address) (uint16, error) {
		m := member{asked: Address{Kind: a.Kind, Addr: a.Addr}, family: cfg.family(a)}
		if i := slices.IndexFunc(unclaimed, func(old member) bool { return old.asked == m.asked && old.family == m.family }); i >= 0 {
			m = unclaimed[i]
			unclaimed = slices.Delete(unclaimed, i, i+1)
			c.members = append(c.members, m)
			return m.held[0].Addr().Port(), nil
		}
		m.Listener = newListener(cfg, s.pool, s.conns)
		port, err := m.bind(a)
		if err != nil {
			m.Close()
			return 0, err
		}
		c.members, c.added = append(c.members, m), append(c.added, m)
		return port, nil
	})
	if err != nil {
		c.Abandon()
		return nil, err
	}
	c.arrangement = arrangement{bound, cfg.Proxies, cfg.HTTPProxies}
	return c, nil
}

// Addresses is [Listener.Addresses] for the set as it will be.
func (c *Change) Addresses() []Address { return slices.Clone(c.arrangement.addresses) }

// Commit serves the new addresses. Those that are gone answer what they have taken, in the background.
func (c *Change) Commit() {
	for _, m := range c.members {
		m.arrangement.Store(&c.arrangement)
	}
	for _, m := range c.added {
		m.Start(c.set.handler)
	}
	c.set.replace(c.members)
}

// Abandon gives up the new addresses. If the set is serving, they answer what they have taken from its
// wildcards meanwhile.
func (c *Change) Abandon() {
	for _, m := range c.added {
		if len(c.set.members) == 0 {
			m.Close()
		} else {
			m.Start(c.set.handler)
			c.set.retire(m.Listener)
		}
	}
}

func (s *Set) replace(members []member) {
	s.mu.Lock()
	gone := slices.DeleteFunc(slices.Clone(s.members), func(m member) bool { return slices.Contains(members, m) })
	for _, m := range gone {
		s.past = s.past.plus(m.Stats())
	}
	s.members = members
	s.mu.Unlock()
	for _, m := range gone {
		s.retire(m.Listener)
	}
}

func (s *Set) retire(l *Listener) {
	l.release()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.leaving[l] = true
	s.retiring.Go(func() {
		l.retire()
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.leaving, l)
	})
}

// Retire removes every listener. The channel is closed once they have answered all that they took.
func (s *Set) Retire() <-chan struct{} {
	s.replace(nil)
	done := make(chan struct{})
	go func() {
		s.retiring.Wait()
		close(done)
	}()
	return done
}

// Close is [Listener.Close] for every listener, and for those that are still retiring.
func (s *Set) Close() {
	var closing sync.WaitGroup
	s.mu.Lock()
	for _, m := range s.members {
		closing.Go(m.Close)
	}
	for l := range s.leaving {
		closing.Go(l.Close)
	}
	s.members = nil
	s.mu.Unlock()
	closing.Wait()
	s.retiring.Wait()
}

// Stats adds up the counts of all the listeners that the set has had.
func (s *Set) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	sum := s.past
	for _, m := range s.members {
		sum = sum.plus(m.Stats())
	}
	return sum
}
