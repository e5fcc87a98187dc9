package sharded

import (
	"fmt"
	"runtime"
	"slices"
	"sync"
	"testing"

	"pgregory.net/rapid"
)

func TestASetUsesEveryShardAndKeepsAKeyInOne(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	s := NewSet[struct{ keyed, drawn int }]()
	for i := range 1000 {
		key := fmt.Sprint(i)
		shard := s.For(key)
		if s.For(key) != shard {
			t.Fatalf("%s has two shards", key)
		}
		shard.keyed++
		s.Any().drawn++
	}
	all := slices.Collect(s.All())
	if len(all) != 4 {
		t.Errorf("%d shards for 4 cores", len(all))
	}
	for _, shard := range all {
		if shard.keyed == 0 || shard.drawn == 0 {
			t.Errorf("a shard got %+v", *shard)
		}
	}
}

func TestAnLRUFindsTheLatestValueOfJustTheKeysThatItLists(t *testing.T) {
	const size, keys = 6, 12
	rapid.Check(t, func(t *rapid.T) {
		c, latest, key := NewLRU[int, int](size), map[int]int{}, rapid.IntRange(0, keys-1)
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				k := key.Draw(t, "key")
				latest[k]++
				c.Add(k, latest[k])
			},
			"get":    func(t *rapid.T) { c.Get(key.Draw(t, "key")) },
			"remove": func(t *rapid.T) { c.Remove(key.Draw(t, "key")) },
			"purge":  func(*rapid.T) { c.Purge() },
			"": func(t *rapid.T) {
				listed := c.Keys()
				for k := range keys {
					if value, ok := c.Peek(k); ok != slices.Contains(listed, k) || ok && value != latest[k] || len(listed) > size {
						t.Fatalf("key %d gives %d, %v; want %d if it is among %v", k, value, ok, latest[k], listed)
					}
				}
			},
		})
	})
}

func TestAnLRUKeepsWhatIsUsed(t *testing.T) {
	c := NewLRU[int, int](3)
	for key := range 10 {
		c.Add(key, key)
		c.Get(0)
		c.Peek(1)
	}
	if got := slices.Sorted(slices.Values(c.Values())); !slices.Equal(got, []int{0, 8, 9}) {
		t.Errorf("kept %v", got)
	}
}

func TestAKeyIsFoundWhileOthersComeAndGo(t *testing.T) {
	c := NewLRU[int, *int](3) // with one bucket
	var group sync.WaitGroup
	for key := range 3 {
		group.Go(func() {
			for range 10000 {
				value := c.PeekOrNew(key, func() *int { return new(int) })
				c.Add(key, value)
				if got, _ := c.Get(key); got != value {
					t.Errorf("key %d was lost", key)
					return
				}
				c.Remove(key)
			}
		})
	}
	group.Wait()
}
