package listener

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestConnectionsGiveWayInTheOrderOfTheirLastActivity(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := newConnTable(4, minHeld)
		var slots []*slot
		var evicted []int
		for i := range 4 {
			slots = append(slots, table.admit(anyone, func() { evicted = append(evicted, i) }))
		}
		order := []int{2, 0, 3, 1}
		for _, i := range order {
			time.Sleep(time.Millisecond)
			slots[i].active(0)
		}
		for table.shed() {
		}
		if !slices.Equal(evicted, order) {
			t.Errorf("evicted %v, want %v", evicted, order)
		}
	})
}

func TestAConnectionCountsForAllThatItHoldsAndLittleMore(t *testing.T) {
	table, held := newConnTable(1, 8000), 0
	s := table.admit(anyone, nil)
	for _, change := range []int{100, -100, 60, 60, -120, 5000, -900, -900, 900, -4100} {
		s.hold(change)
		held += change
		if table.bytes < held || table.bytes > held+1000 {
			t.Errorf("%d bytes are counted, and %d are held", table.bytes, held)
		}
	}
}
