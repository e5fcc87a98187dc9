package journal

import (
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
)

// Restore adds the pending entries to the zone from a file, and returns the history as it stands to that file.
// The zone is nil if the file is no version that they start from or lead to.
func (h History) Restore(inFile *zone.Zone) (*zone.Zone, History, error) {
	if h.Empty() || h.last() == versionOf(inFile) {
		return inFile, h.Folded(0), nil
	}
	start := h.start(inFile.Fingerprint())
	if start < len(h.entries)-h.pending {
		return nil, h, nil
	}
	b := inFile.Edit()
	for _, e := range h.entries[start:] {
		for c := range e.all() {
			if err := apply(b, c, inFile.CovertTypes()); err != nil {
				return nil, h, err
			}
		}
	}
	z, err := b.Zone()
	if err != nil || versionOf(z) != h.last() {
		return nil, h, err // covert.types has been widened
	}
	return z, h.Folded(len(h.entries) - start), nil
}

// start returns the place of the last entry that starts from a version, or -1.
func (h History) start(fingerprint uint64) int {
	for i, e := range slices.Backward(h.entries) {
		if e.from.fingerprint == fingerprint {
			return i
		}
	}
	return -1
}

func apply(b *zone.Builder, c zone.Change, covert dnswire.Covert) error {
	switch {
	case !c.Added:
		b.Remove(c.Record)
		return nil
	case c.Covert && !covert.Has(c.Record.Type):
		return fmt.Errorf("%s has a covert record of type %d, which is outside the covert types, %s", c.Record.Name, c.Record.Type, covert)
	}
	return b.Add(c.Record)
}

// Merge makes again, in the zone from an edited file, the updates that the file lacks, and counts them. base is
// the fingerprint that the file was written with, or zero. It shows if the editor held an older file than the last.
func (h History) Merge(edited *zone.Zone, base uint64) (z *zone.Zone, updates int, err error) {
	start := len(h.entries) - h.pending
	switch i, unchanged := h.start(base), base == edited.Fingerprint(); {
	case base == h.last().fingerprint, unchanged && i < 0 && !zone.Newer(h.last().serial, edited.Serial()):
		return edited, 0, nil // the server wrote it, and was killed before it could tell the journal
	case !unchanged && i >= 0:
		start = i
	}
	missing := slices.DeleteFunc(slices.Clone(h.entries[start:]), func(e Entry) bool { return e.cause != Update })
	if len(missing) == 0 {
		return edited, 0, nil
	}
	b, public := edited.Edit(), false
	for _, e := range missing {
		for c := range e.all() {
			public = public || !c.Covert
			if c.Record.Type == dns.TypeSOA || c.Record.Type == dns.TypeZONEMD && c.Record.Name == edited.Origin() {
				continue
			}
			if err := apply(b, c, edited.CovertTypes()); err != nil {
				return nil, 0, err
			}
		}
	}
	if public && edited.Signed() {
		return nil, 0, errors.New("the file is signed, and the updates are not")
	}
	if !edited.Signed() {
		if err := h.mergeSOA(b, edited, missing); err != nil {
			return nil, 0, err
		}
	}
	z, err = b.Zone()
	return z, len(missing), err
}

// mergeSOA takes the SOA record of the updates, unless the editor has changed more of it than the serial. It
// leaves a serial that no version has had.
func (h History) mergeSOA(b *zone.Builder, edited *zone.Zone, missing []Entry) error {
	var first, last dnswire.RRset
	for _, c := range condense(missing) {
		switch {
		case c.Record.Type != dns.TypeSOA:
		case c.Added:
			last = c.Record
		case first.Name == "":
			first = c.Record
		}
	}
	if first.Name != "" && last.Name != "" && zone.SameButSerial(first, edited.SOA()) {
		if err := b.Replace(last); err != nil {
			return err
		}
	}
	serial := edited.Serial()
	if !zone.Newer(serial, h.last().serial) {
		serial = max(h.last().serial+1, 1)
	}
	b.SetSerial(serial)
	return b.RenewDigests()
}

// Undone returns the changes that z lacks, of those by which an update was the last to touch a record.
func (h History) Undone(z *zone.Zone) []zone.Change {
	seen := map[string]bool{}
	var latest []zone.Change
	for _, e := range slices.Backward(h.entries) {
		if e.IsGap() {
			break
		}
		for c := range e.all() {
			key := recordKey(c)
			if !seen[key] && e.cause == Update {
				latest = append(latest, c)
			}
			seen[key] = true
		}
	}
	b := z.Edit() // which finds covert records too
	return slices.DeleteFunc(latest, func(c zone.Change) bool {
		if c.Record.Type == dns.TypeSOA || c.Record.Type == dns.TypeZONEMD {
			return true
		}
		set, _ := b.Find(c.Record.Name, c.Record.Type)
		has := slices.ContainsFunc(set.Data, func(rdata []byte) bool { return slices.Equal(rdata, c.Record.Data[0]) })
		return c.Added == has || !c.Added && set.TTL != c.Record.TTL
	})
}
