package cache

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"sort"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/lease"
)

const linkOverhead = 256 // bytes of Go structures around one record

// A link is one RRset of one record. It never changes.
type link struct {
	set   dnswire.RRset
	lease lease.Lease
}

func (l *link) size() int {
	if l == nil {
		return 0
	}
	size := linkOverhead + len(l.set.Name) + len(l.set.Data[0])
	for _, sig := range l.set.Sigs {
		size += len(sig)
	}
	return size
}

// at returns the set with the TTL that is left, if any is.
func (l *link) at(now uint32) (dnswire.RRset, bool) {
	if l == nil || l.lease.Left(now) <= 0 {
		return dnswire.RRset{}, false
	}
	set := l.set
	set.TTL = uint32(l.lease.Left(now))
	return set, true
}

// is reports whether the link is just what this set would make under this lease.
func (l *link) is(set dnswire.RRset, until lease.Lease) bool {
	return l != nil && l.lease == until && l.set.Name == set.Name && l.set.Type == set.Type &&
		bytes.Equal(l.set.Data[0], set.Data[0]) && slices.EqualFunc(l.set.Sigs, set.Sigs, bytes.Equal)
}

// links is a list in canonical order, cut into pages of which none is empty. It never changes: a new version
// copies one page and shares the others.
type links [][]*link

const maxPage = 128

// search returns the position of the last link whose owner is not after the given one. If there is none,
// that is the position before the first.
func (ls links) search(owner dnswire.Name) (page, i int) {
	page = sort.Search(len(ls)-1, func(p int) bool { return ls[p+1][0].set.Name.Compare(owner) > 0 })
	return page, sort.Search(len(ls[page]), func(i int) bool { return ls[page][i].set.Name.Compare(owner) > 0 }) - 1
}

// preceding returns the link with the greatest owner that is not after the given one, or else the last.
func (ls links) preceding(owner dnswire.Name) *link {
	if len(ls) == 0 {
		return nil
	}
	page, i := ls.search(owner)
	if i < 0 {
		page = len(ls) - 1
		i = len(ls[page]) - 1
	}
	return ls[page][i]
}

// with returns a version that has l, and the link of the same owner that l has replaced, if any.
func (ls links) with(l *link) (_ links, replaced *link) {
	if len(ls) == 0 {
		return links{{l}}, nil
	}
	p, i := ls.search(l.set.Name)
	before, after := ls[p][:i+1], ls[p][i+1:]
	if i >= 0 && ls[p][i].set.Name == l.set.Name {
		before, replaced = before[:i], before[i]
	}
	return ls.withPage(p, slices.Concat(before, []*link{l}, after)), replaced
}

// withoutAny returns a version that lacks one link, taken at random, and that link.
func (ls links) withoutAny() (_ links, removed *link) {
	p := rand.IntN(len(ls))
	i := rand.IntN(len(ls[p]))
	return ls.withPage(p, slices.Concat(ls[p][:i], ls[p][i+1:])), ls[p][i]
}

func (ls links) withPage(p int, page []*link) links {
	var pages links
	switch half := len(page) / 2; {
	case len(page) > maxPage:
		pages = links{slices.Clone(page[:half]), slices.Clone(page[half:])}
	case len(page) > 0:
		pages = links{page}
	}
	return slices.Concat(ls[:p], pages, ls[p+1:])
}
