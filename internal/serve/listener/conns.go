package listener

import (
	"cmp"
	"container/list"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sottodns/sotto/internal/net/access"
)

// When the table is full, a client with at most guaranteedConns keeps those that are
// busy. One with at most 1/fairShare of all, as a NAT may have, keeps them while any is idle.
const (
	guaranteedConns = 8
	fairShare       = 16
)

// An owner is whom a connection counts against.
type owner struct {
	client   netip.Prefix // zero for strangers and anyone
	stranger bool
}

var (
	strangers = owner{stranger: true} // all whom the handler would refuse
	anyone    = owner{}               // not known, as behind a proxy
)

func (l *Listener) ownerOf(client netip.Addr) owner {
	if l.cfg.Welcome != nil && !l.cfg.Welcome(client) {
		return strangers
	}
	return owner{client: access.Client(client)}
}

// A connTable limits the connections of all kinds, and the bytes that wait in
// them for slow clients. While there is room anyone may take it, since one
// address may be a whole network's. When there is none, whoever has most gives
// way, so that holding on locks nobody out.
type connTable struct {
	limit, byteLimit int
	maxSpare         int64 // for each slot
	epoch            time.Time

	mu                sync.Mutex // guards all below, and every slot and account
	slots             list.List  // of *slot, in the order in which they are looked at for eviction
	bytes             int
	accounts          map[owner]*account
	overGuarantee     map[*account]bool // the clients with more than guaranteedConns
	admitted, dropped uint64
}

// An account is what one owner holds.
type account struct {
	owner
	slots list.List
	bytes int
}

// A slot is a connection's place in the table.
type slot struct {
	table *connTable
	evict func() // closes the connection without waiting for the client

	// Queries change only these, so that they do not take the table's lock.
	busy       atomic.Int32 // reasons why it is not idle
	lastActive atomic.Int64 // since the table's epoch
	spare      atomic.Int64 // of bytes: those that have been sent, and stay counted for the next reply

	account            *account // nil once it has left the table
	inTable, inAccount *list.Element
	bytes              int
}

func newConnTable(limit, byteLimit int) *connTable {
	return &connTable{
		limit: limit, byteLimit: byteLimit, maxSpare: int64(byteLimit / limit / 8), epoch: time.Now(),
		accounts: map[owner]*account{}, overGuarantee: map[*account]bool{},
	}
}

// admit returns nil if the table is full and no connection need give way.
func (t *connTable) admit(o owner, evict func()) (s *slot) {
	t.change(func() (victim *slot) {
		if t.slots.Len() >= t.limit {
			victim = t.victimFor(o)
			if victim == nil {
				t.dropped++
				return nil
			}
		}
		s = &slot{table: t, evict: evict}
		s.active(0)
		t.add(s, o)
		t.admitted++
		return victim
	})
	return s
}

// shed closes the connection that would give way to a new client, if any would.
func (t *connTable) shed() bool {
	return t.change(func() *slot { return t.victimFor(anyone) })
}

// change calls f under the lock, and evicts the slot that it returns, if any.
func (t *connTable) change(f func() (victim *slot)) (evicted bool) {
	victim := t.changeLocked(f)
	if victim != nil {
		victim.evict()
	}
	return victim != nil
}

func (t *connTable) changeLocked(f func() (victim *slot)) *slot {
	t.mu.Lock()
	defer t.mu.Unlock()
	victim := f()
	if victim != nil {
		t.remove(victim)
		t.dropped++
	}
	return victim
}

// victimFor chooses the connection that gives way to a newcomer: a stranger's,
// else one of the client that has most, else the longest idle (RFC 9210 §4.2).
func (t *connTable) victimFor(newcomer owner) *slot {
	if a := t.accounts[strangers]; a != nil {
		return cmp.Or(longestIdle(&a.slots), oldest(&a.slots))
	}
	if newcomer == strangers {
		return nil
	}
	var most *account
	for a := range t.overGuarantee {
		if most == nil || a.slots.Len() > most.slots.Len() {
			most = a
		}
	}
	if most == nil || most.slots.Len() <= t.limit/fairShare {
		if s := longestIdle(&t.slots); s != nil || most == nil {
			return s
		}
	}
	if own := t.accounts[newcomer]; newcomer != anyone && own != nil && own.slots.Len()+1 >= most.slots.Len() {
		return longestIdle(&own.slots)
	}
	return cmp.Or(longestIdle(&most.slots), oldest(&most.slots))
}

func oldest(slots *list.List) *slot { return slots.Front().Value.(*slot) }

// longestIdle returns nil if all are busy. It chooses among the next few that are idle, and moves those
// that it has looked at to the back, so that all get their turn.
func longestIdle(slots *list.List) (longest *slot) {
	const sample = 64
	for left, seen := slots.Len(), 0; left > 0 && seen < sample; left-- {
		s := oldest(slots)
		slots.MoveToBack(slots.Front())
		if s.busy.Load() > 0 {
			continue
		}
		seen++
		if longest == nil || s.lastActive.Load() < longest.lastActive.Load() {
			longest = s
		}
	}
	return longest
}

// holdingMost returns the connection with most bytes, of the owner with most.
func (t *connTable) holdingMost() (victim *slot) {
	var most *account
	for _, a := range t.accounts {
		if most == nil || a.bytes > most.bytes {
			most = a
		}
	}
	for e := most.slots.Front(); e != nil; e = e.Next() {
		if s := e.Value.(*slot); victim == nil || s.bytes > victim.bytes {
			victim = s
		}
	}
	return victim
}

func (t *connTable) add(s *slot, o owner) {
	a := t.accounts[o]
	if a == nil {
		a = &account{owner: o}
		t.accounts[o] = a
	}
	s.account, s.inTable, s.inAccount = a, t.slots.PushBack(s), a.slots.PushBack(s)
	if a.slots.Len() > guaranteedConns && a.client.IsValid() {
		t.overGuarantee[a] = true
	}
}

func (t *connTable) remove(s *slot) {
	a := s.account
	if a == nil {
		return
	}
	s.count(-s.bytes)
	s.account = nil
	t.slots.Remove(s.inTable)
	a.slots.Remove(s.inAccount)
	switch a.slots.Len() {
	case guaranteedConns:
		delete(t.overGuarantee, a)
	case 0:
		delete(t.accounts, a.owner)
	}
}

func (s *slot) count(bytes int) {
	s.bytes += bytes
	s.account.bytes += bytes
	s.table.bytes += bytes
}

// hold changes the count of bytes that wait for the client. Past the table's
// limit it closes a connection, perhaps this one.
func (s *slot) hold(bytes int) {
	t := s.table
	if spare := s.spare.Add(int64(-bytes)); spare >= 0 && spare <= t.maxSpare {
		return
	}
	t.change(func() *slot {
		if s.account == nil {
			return nil
		}
		s.count(int(-s.spare.Swap(0)))
		if t.bytes <= t.byteLimit {
			return nil
		}
		return t.holdingMost()
	})
}

// active notes activity, and changes the count of reasons to be busy.
func (s *slot) active(busy int32) {
	s.busy.Add(busy)
	s.lastActive.Store(int64(time.Since(s.table.epoch)))
}

// assign names the owner of a connection that holds no bytes yet.
func (s *slot) assign(o owner) {
	s.table.mu.Lock()
	defer s.table.mu.Unlock()
	if s.account != nil {
		s.table.remove(s)
		s.table.add(s, o)
	}
}

// reassign moves a connection and its bytes to another owner, if from has it.
func (s *slot) reassign(from, to owner) {
	s.table.mu.Lock()
	defer s.table.mu.Unlock()
	if s.account != nil && s.account.owner == from {
		bytes := s.bytes
		s.table.remove(s)
		s.table.add(s, to)
		s.count(bytes)
	}
}

func (s *slot) release() {
	s.table.mu.Lock()
	defer s.table.mu.Unlock()
	s.table.remove(s)
}
