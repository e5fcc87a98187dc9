package replycache

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/lease"
)

type leased struct {
	value []byte
	lease lease.Lease
}

func TestRepliesAgreeWithAMap(t *testing.T) {
	const limit = 3 * minShard
	random, rs, model := rand.New(rand.NewPCG(1, 2)), New(limit, dnswire.Covert{}), map[string]leased{}
	for step := range uint32(40_000) {
		key := fmt.Append(nil, random.IntN(6000))
		if value, l := rs.get(key); value != nil && (!bytes.Equal(value, model[string(key)].value) || l != model[string(key)].lease) {
			t.Fatalf("step %d: %s has %q under %v, want %v", step, key, value, l, model[string(key)])
		}
		v := leased{bytes.Repeat(key, 1+random.IntN(100)), lease.Lease{Start: step, TTL: 1 + random.Uint32N(2000)}}
		rs.put(rs.Epoch(), key, v.value, v.lease)
		model[string(key)] = v
		if rs.Bytes() > limit {
			t.Fatalf("step %d: the replies take %d bytes", step, rs.Bytes())
		}
		if value, _ := rs.get(key); !bytes.Equal(value, v.value) {
			t.Fatalf("step %d: %s was not kept", step, key)
		}
		if step%10_000 == 0 {
			rs.Forget()
			clear(model)
		}
	}
}

func TestRepliesAreSafeForConcurrentUse(t *testing.T) {
	rs := New(2*minShard, dnswire.Covert{})
	var wg sync.WaitGroup
	for worker := range 4 {
		wg.Go(func() {
			for i := range 5000 {
				key := fmt.Append(nil, i*(worker+1)%2000)
				if value, _ := rs.get(key); value == nil {
					rs.put(rs.Epoch(), key, key, lease.Lease{TTL: 1})
				} else if !bytes.Equal(value, key) {
					t.Errorf("%s has the value %q", key, value)
				}
				if i%2000 == 0 {
					rs.Forget()
				}
			}
		})
	}
	wg.Wait()
}

func TestNoTableGrowsLarge(t *testing.T) {
	const replies = 200_000
	rs := New(Share(1<<40), dnswire.Covert{})
	for i := range replies {
		key := fmt.Append(nil, i)
		rs.put(rs.Epoch(), key, key, lease.Lease{TTL: 1})
	}
	kept, writers := 0, rs.current.Load().writers
	for i := range writers {
		if kept += writers[i].count; writers[i].count > replies/200 {
			t.Fatalf("one table has %d of the replies", writers[i].count)
		}
	}
	if kept < replies*99/100 {
		t.Errorf("%d replies were kept", kept)
	}
}
