package cache

import (
	"maps"
	"testing"

	"pgregory.net/rapid"
)

func TestRecentAgreesWithAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var r recent[int, int]
		model, key := map[int]int{}, rapid.IntRange(0, 7)
		latest := -1
		same := func(k, got int, ok bool) {
			if want, has := model[k]; got != want || ok != has {
				t.Fatalf("key %d has %d, %t; want %d, %t", k, got, ok, want, has)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"swap": func(t *rapid.T) {
				k, value := key.Draw(t, "key"), rapid.Int().Draw(t, "value")
				old, had := r.swap(k, value)
				same(k, old, had)
				model[k], latest = value, k
			},
			"get": func(t *rapid.T) {
				k := key.Draw(t, "key")
				value, ok := r.get(k)
				same(k, value, ok)
			},
			"evict": func(t *rapid.T) {
				if len(model) == 0 {
					t.Skip()
				}
				k := r.oldest()
				if k == latest && len(model) > 1 {
					t.Fatalf("the latest key, %d, is to go", k)
				}
				old, had := r.remove(k)
				same(k, old, had)
				delete(model, k)
			},
			"": func(t *rapid.T) {
				if got := maps.Collect(r.all()); !maps.Equal(got, model) || r.len() != len(model) {
					t.Fatalf("it has %v and counts %d; want %v", got, r.len(), model)
				}
			},
		})
	})
}

func TestRecentKeepsWhatIsUsed(t *testing.T) {
	var r recent[int, int]
	for key := range 10 {
		r.swap(key, key)
		if r.len() > 3 {
			r.remove(r.oldest())
		}
		r.get(0)
		r.peek(1)
	}
	if got := maps.Collect(r.all()); !maps.Equal(got, map[int]int{0: 0, 8: 8, 9: 9}) {
		t.Errorf("kept %v", got)
	}
}
