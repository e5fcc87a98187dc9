package policy

import (
	"cmp"
	"fmt"
	"slices"
	"unique"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/policy/blocklist"
	"github.com/sottodns/sotto/internal/zone"
)

// A shelf holds what has been loaded, so that views share it.
type shelf struct {
	lists  *blocklist.Lists
	locals map[[3]unique.Handle[string]]*local // by their settings
	zones  map[Zone]*zone.Zone
	// Views inherit the very slices of the main policy, so these are known by where they lie. A view
	// then costs the same however much it inherits.
	contents map[span]unique.Handle[string]
	names    map[span]subtrees
}

// A span is where a slice lies.
type span struct {
	first  any
	length int
}

func spanOf[T any](list []T) span {
	if len(list) == 0 {
		return span{first: (*T)(nil)}
	}
	return span{&list[0], len(list)}
}

func newShelf(lists *blocklist.Lists) *shelf {
	return &shelf{lists, map[[3]unique.Handle[string]]*local{}, map[Zone]*zone.Zone{}, map[span]unique.Handle[string]{}, map[span]subtrees{}}
}

func (s *shelf) policy(config Config) (p *Policy, err error) {
	allow, private := spanOf(config.Allow), spanOf(config.RebindingAllow)
	if s.names[allow] == nil {
		if s.names[allow], err = parseAllow(config.Allow); err != nil {
			return nil, err
		}
	}
	if s.names[private] == nil {
		s.names[private] = subtreesOf(append(slices.Clip(config.RebindingAllow), dnswire.MustName("localhost")))
	}
	config.Log = cmp.Or(config.Log, zap.NewNop())
	key := [...]unique.Handle[string]{contentOf(s, config.Records), contentOf(s, config.Zones), contentOf(s, config.Hosts)}
	if s.locals[key] == nil {
		s.locals[key], err = loadLocal(config, s.zones)
	}
	return &Policy{
		local: s.locals[key], lists: s.lists.Only(config.Lists), allLists: s.lists,
		allow: s.names[allow], rebinding: config.Rebinding, privateZones: s.names[private],
	}, err
}

func contentOf[T string | Zone](s *shelf, list []T) unique.Handle[string] {
	content, known := s.contents[spanOf(list)]
	if !known {
		content = unique.Make(fmt.Sprintf("%q", list))
		s.contents[spanOf(list)] = content
	}
	return content
}
