// Package journal is the history of a zone's changes. It makes an update last without a rewrite of the
// zone file, and it is what IXFR is answered from (RFC 1995). It neither reads nor writes zone files.
//
// A [History] is the changes in memory, and a [File] keeps them on disk. Versions of a zone are known by
// their fingerprints, so a zone file finds its place in the history whenever the process was killed.
//
// Start at [Between] and [History.Restore].
package journal

import (
	"encoding/binary"
	"iter"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
)

// A Cause is what made a new version. Files store its value.
type Cause byte

// The causes. Only an update has to be made again in a zone file that someone has edited.
const (
	Update   Cause = 'u'
	Transfer Cause = 't'
	Edit     Cause = 'e'
	gap      Cause = 'g' // any of them, where the changes are too many or not known
)

// An Entry leads from one version of a zone to the next.
type Entry struct {
	cause    Cause
	from, to version
	changes  []byte // each is flags(1) owner type(2) TTL(4) length(2) RDATA
}

type version struct {
	serial      uint32
	fingerprint uint64
}

func versionOf(z *zone.Zone) version { return version{z.Serial(), z.Fingerprint()} }

// The flags of a change.
const (
	added = 1 << iota
	covert
)

// Between returns the entry that leads from one version to another.
func Between(before, after *zone.Zone, cause Cause) Entry {
	e := Entry{cause: gap, from: versionOf(before), to: versionOf(after)}
	if before.CovertTypes().String() != after.CovertTypes().String() {
		return e
	}
	var changes []byte
	for c := range after.Changes(before) {
		changes = appendChange(changes, c)
		if len(changes) > Limit(after) {
			return e
		}
	}
	e.cause, e.changes = cause, changes
	return e
}

// IsGap reports whether the entry lacks its changes, so that only a zone file can keep them.
func (e Entry) IsGap() bool { return e.cause == gap }

func appendChange(b []byte, c zone.Change) []byte {
	var flags byte
	if c.Added {
		flags |= added
	}
	if c.Covert {
		flags |= covert
	}
	b = append(append(b, flags), c.Record.Name...)
	b = binary.BigEndian.AppendUint16(b, c.Record.Type)
	b = binary.BigEndian.AppendUint32(b, c.Record.TTL)
	b = binary.BigEndian.AppendUint16(b, uint16(len(c.Record.Data[0])))
	return append(b, c.Record.Data[0]...)
}

// cutChange reads the change at the start of b, which must not be empty.
func cutChange(b []byte) (c zone.Change, rest []byte, ok bool) {
	name, rest, ok := dnswire.CutName(b[1:])
	if !ok || len(rest) < 8 {
		return c, nil, false
	}
	end := 8 + int(binary.BigEndian.Uint16(rest[6:]))
	if len(rest) < end {
		return c, nil, false
	}
	record := dnswire.RRset{Name: name, Type: binary.BigEndian.Uint16(rest), TTL: binary.BigEndian.Uint32(rest[2:]), Data: [][]byte{rest[8:end:end]}}
	return zone.Change{Added: b[0]&added != 0, Covert: b[0]&covert != 0, Record: record}, rest[end:], true
}

// all yields the changes, in which a name's removals come before its additions.
func (e Entry) all() iter.Seq[zone.Change] {
	return func(yield func(zone.Change) bool) {
		for rest := e.changes; len(rest) > 0; {
			c, next, ok := cutChange(rest)
			if !ok || !yield(c) {
				return
			}
			rest = next
		}
	}
}

// recordKey is the same for the coming and the going of a record.
func recordKey(c zone.Change) string { return string(appendChange(nil, zone.Change{Record: c.Record})) }

// condense returns what a run of entries comes to. A record that came and went is not in it.
func condense(entries []Entry) (net []zone.Change) {
	var all []zone.Change
	last := map[string]int{} // where in all each record was last changed, unless that has been undone
	for _, e := range entries {
		for c := range e.all() {
			key := recordKey(c)
			if i, ok := last[key]; ok {
				all[i] = zone.Change{}
				delete(last, key)
			} else {
				last[key] = len(all)
				all = append(all, c)
			}
		}
	}
	for _, c := range all {
		if c.Record.Name != "" {
			net = append(net, c)
		}
	}
	return net
}
