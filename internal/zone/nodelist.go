package zone

import (
	"cmp"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/sottodns/sotto/dnswire"
)

const runLength = 512 // at most

// A nodeList is nodes in canonical order. It is cut into runs, none of them empty, so that the next
// version of a zone shares all the runs that it doesn't change.
type nodeList [][]*node

func compareToName(n *node, name dnswire.Name) int { return n.name.Compare(name) }

// runOf returns the run in which a name belongs. The list must not be empty.
func (l nodeList) runOf(name dnswire.Name) int {
	i, found := slices.BinarySearchFunc(l, name, func(run []*node, name dnswire.Name) int { return run[0].name.Compare(name) })
	if found {
		return i
	}
	return max(i-1, 0)
}

// atOrBefore returns a name's node or else the one before it, which for the first is the last.
func (l nodeList) atOrBefore(name dnswire.Name) *node {
	run := l[l.runOf(name)]
	switch i, found := slices.BinarySearchFunc(run, name, compareToName); {
	case found:
		return run[i]
	case i > 0:
		return run[i-1]
	}
	run = l[len(l)-1]
	return run[len(run)-1]
}

func (l nodeList) all() iter.Seq[*node] {
	return func(yield func(*node) bool) {
		for _, run := range l {
			for _, n := range run {
				if !yield(n) {
					return
				}
			}
		}
	}
}

// below returns the nodes that lie strictly below a name.
func (l nodeList) below(name dnswire.Name) (nodes []*node) {
	for n := range l[l.runOf(name):].all() {
		if n.name.Below(name) {
			nodes = append(nodes, n)
		} else if n.name.Compare(name) > 0 {
			break
		}
	}
	return nodes
}

// with returns a list in which each of the changed nodes, which are in order, takes the place of any
// with its name if it belongs, and removes that if it doesn't.
func (l nodeList) with(changed []*node, belongs func(*node) bool) nodeList {
	if len(l) == 0 {
		return nodeList(nil).appendRuns(merge(nil, changed, belongs))
	}
	next, done := make(nodeList, 0, len(l)+1), 0
	for len(changed) > 0 {
		i, count := l.runOf(changed[0].name), len(changed)
		if i+1 < len(l) {
			count, _ = slices.BinarySearchFunc(changed, l[i+1][0].name, compareToName)
		}
		next = append(next, l[done:i]...).appendRuns(merge(l[i], changed[:count], belongs))
		changed, done = changed[count:], i+1
	}
	return append(next, l[done:]...)
}

func merge(run, changed []*node, belongs func(*node) bool) (merged []*node) {
	for _, n := range changed {
		i, found := slices.BinarySearchFunc(run, n.name, compareToName)
		merged = append(merged, run[:i]...)
		if belongs(n) {
			merged = append(merged, n)
		}
		if found {
			i++
		}
		run = run[i:]
	}
	return append(merged, run...)
}

// appendRuns cuts nodes into runs of like length. Each is a copy, so that it can be freed by itself.
func (l nodeList) appendRuns(nodes []*node) nodeList {
	for runs := (len(nodes) + runLength - 1) / runLength; runs > 0; runs-- {
		length := len(nodes) / runs
		l, nodes = append(l, slices.Clone(nodes[:length])), nodes[length:]
	}
	return l
}

// differing yields the old and the new node of each name for which two lists don't have the very same.
// One of the two may be nil. Shared runs are passed over whole.
func differing(old, next nodeList) iter.Seq2[*node, *node] {
	return func(yield func(a, b *node) bool) {
		var a, b []*node // what is left of the current runs
		for {
			if len(a) == 0 && len(old) > 0 {
				a, old = old[0], old[1:]
			}
			if len(b) == 0 && len(next) > 0 {
				b, next = next[0], next[1:]
			}
			more := true
			switch {
			case len(a) == 0 && len(b) == 0:
				return
			case len(a) == len(b) && &a[0] == &b[0]:
				a, b = nil, nil
			case len(a) > 0 && len(b) > 0 && a[0].name == b[0].name:
				more, a, b = a[0] == b[0] || yield(a[0], b[0]), a[1:], b[1:]
			case len(b) == 0 || len(a) > 0 && a[0].name.Compare(b[0].name) < 0:
				more, a = yield(a[0], nil), a[1:]
			default:
				more, b = yield(nil, b[0]), b[1:]
			}
			if !more {
				return
			}
		}
	}
}

// sortNodes puts nodes with distinct names, all within origin, in canonical order. It compares eight
// bytes of their sort keys at a time, which is many times faster than to compare names.
func sortNodes(nodes []*node, origin dnswire.Name) {
	type item struct {
		digit uint64
		node  *node
	}
	items := make([]item, len(nodes))
	for i, n := range nodes {
		items[i].node = n
	}
	var key []byte
	var sortFrom func(items []item, off int)
	sortFrom = func(items []item, off int) {
		for i, it := range items {
			var digit [8]byte
			key = appendSortKey(key[:0], it.node.name, origin)
			copy(digit[:], key[min(off, len(key)):])
			items[i].digit = binary.BigEndian.Uint64(digit[:])
		}
		slices.SortFunc(items, func(a, b item) int { return cmp.Compare(a.digit, b.digit) })
		for len(items) > 0 {
			ties := 1
			for ties < len(items) && items[ties].digit == items[0].digit {
				ties++
			}
			if ties > 1 {
				sortFrom(items[:ties], off+8)
			}
			items = items[ties:]
		}
	}
	sortFrom(items, 0)
	for i, it := range items {
		nodes[i] = it.node
	}
}

// appendSortKey gives the labels below origin from right to left, each ended by a zero. The bytes 0 and 1
// are escaped, so the keys' order is the names' (RFC 4034 §6.1).
func appendSortKey(key []byte, name, origin dnswire.Name) []byte {
	if len(name) <= len(origin) {
		return key
	}
	key = appendSortKey(key, name.Parent(), origin)
	for _, c := range []byte(name.First()) {
		if c <= 1 {
			key = append(key, 1, c+1)
		} else {
			key = append(key, c)
		}
	}
	return append(key, 0)
}
