package journal

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
)

// Limit returns the bytes of history that are kept for a zone, once its file has the changes.
func Limit(z *zone.Zone) int { return max(1<<20, z.Size()/4) }

// A History is a run of entries, each of which starts where the one before it ends. Any number of goroutines
// may read it, while one makes its successors.
type History struct {
	entries      []Entry
	pending      int // so many at the end are not in the zone file yet
	size         int // of the entries, in a file
	pendingBytes int
}

// Empty reports whether there is no entry.
func (h History) Empty() bool { return len(h.entries) == 0 }

// Pending returns the count and the bytes of the entries that the zone file lacks.
func (h History) Pending() (count, bytes int) { return h.pending, h.pendingBytes }

// With adds a pending entry.
func (h History) With(e Entry) History {
	return History{append(h.entries, e), h.pending + 1, h.size + e.size(), h.pendingBytes + e.size()}
}

// LeadingTo adds a gap if the history ends elsewhere than at z.
func (h History) LeadingTo(z *zone.Zone) History {
	if h.Empty() || h.last() == versionOf(z) {
		return h
	}
	return h.With(Entry{cause: gap, from: h.last(), to: versionOf(z)})
}

func (h History) last() version { return h.entries[len(h.entries)-1].to }

// Folded returns the history once the zone file lacks only so many entries.
func (h History) Folded(pending int) History {
	h.pending, h.pendingBytes = pending, 0
	for _, e := range h.entries[len(h.entries)-pending:] {
		h.pendingBytes += e.size()
	}
	return h
}

// Trimmed drops old entries if the history is over a limit: down to half of it, so that this is seldom
// needed, but never a pending one, nor the last.
func (h History) Trimmed(limit int) History {
	if h.size <= limit {
		return h
	}
	// An entry that uses a serial twice takes the next with it, or else that serial would pass for one version.
	for reused := false; len(h.entries) > max(h.pending, 1) && (h.size > limit/2 || reused); h.entries = h.entries[1:] {
		h.size -= h.entries[0].size()
		reused = !zone.Newer(h.entries[0].to.serial, h.entries[0].from.serial)
	}
	h.entries = slices.Clone(h.entries)
	return h
}

// A Difference leads from one version of a zone to another. Each list begins with that version's SOA record.
type Difference struct{ Removed, Added []dnswire.RRset }

// Since returns the difference between the version with a serial and z, from entries of at most limit bytes. It
// reports false if the client needs the whole zone: the history doesn't reach that far, the serial has stood for
// more than one version, or the difference would show a covert record that the zone no longer has.
func (h History) Since(serial uint32, z *zone.Zone, withCovert bool, limit int) (d Difference, ok bool) {
	entries, ok := h.span(serial, versionOf(z), limit)
	if !ok || slices.ContainsFunc(h.entries, func(e Entry) bool { return e.reuses(serial, withCovert) }) {
		return d, false
	}
	d = Difference{Removed: make([]dnswire.RRset, 1), Added: make([]dnswire.RRset, 1)}
	for _, c := range condense(entries) {
		list := &d.Removed
		if c.Added {
			list = &d.Added
		}
		switch {
		case c.Covert && !withCovert:
		case c.Covert && !c.Added:
			return Difference{}, false
		case c.Record.Type == dns.TypeSOA:
			(*list)[0] = c.Record
		default:
			*list = append(*list, c.Record)
		}
	}
	return d, d.Removed[0].Name != "" && d.Added[0].Name != ""
}

// span returns the entries from the last version with a serial to another, if there is no gap among them.
func (h History) span(serial uint32, to version, limit int) (entries []Entry, ok bool) {
	end := len(h.entries)
	for end > 0 && h.entries[end-1].to != to {
		end--
	}
	for i, e := range slices.Backward(h.entries[:end]) {
		limit -= e.size()
		if e.IsGap() || limit < 0 {
			break
		}
		if e.from.serial == serial {
			return h.entries[i:end], true
		}
	}
	return nil, false
}

// reuses reports whether the entry lets a serial stand for a second version, as far as a client can see.
func (e Entry) reuses(serial uint32, withCovert bool) bool {
	if zone.Newer(e.to.serial, e.from.serial) || zone.Newer(serial, e.from.serial) || zone.Newer(e.to.serial, serial) {
		return false
	}
	for c := range e.all() {
		if withCovert || !c.Covert {
			return true
		}
	}
	return e.IsGap()
}
