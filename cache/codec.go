package cache

import (
	"encoding/binary"
	"net/netip"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/store"
)

// An encoder writes a value compactly. Snapshots and the shared cache hold these encodings, so a
// change to any of them takes a new version of both.
type encoder []byte

func (e encoder) number(n int) encoder { return binary.AppendUvarint(e, uint64(n)) }

func (e encoder) flag(set bool) encoder {
	if set {
		return append(e, 1)
	}
	return append(e, 0)
}

func (e encoder) bytes(b []byte) encoder { return append(e.number(len(b)), b...) }

// name writes only the labels that a name does not share with base, which the key holds.
func (e encoder) name(n, base dnswire.Name) encoder {
	shared := len(n.Common(base))
	return append(append(e, byte(shared)).number(len(n)-shared), n[:len(n)-shared]...)
}

func (e encoder) addr(a netip.Addr) encoder { return e.bytes(a.AsSlice()) }

func (e encoder) list(list [][]byte) encoder {
	e = e.number(len(list))
	for _, b := range list {
		e = e.bytes(b)
	}
	return e
}

func (e encoder) sets(sets []dnswire.RRset, base dnswire.Name) encoder {
	e = e.number(len(sets))
	for i := range sets {
		e = e.name(sets[i].Name, base).number(int(sets[i].Type)).list(sets[i].Data).list(sets[i].Sigs)
	}
	return e
}

// A decoder reads what an encoder wrote; its results share its bytes. Once it meets something
// malformed, which only stored bytes can bring, it returns zero values and bad is set.
type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) fail() { d.rest, d.bad = nil, true }

func (d *decoder) take(n int) []byte {
	if n > len(d.rest) {
		d.fail()
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) byte() byte {
	if b := d.take(1); b != nil {
		return b[0]
	}
	return 0
}

func (d *decoder) number() int {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 || n > store.MaxEntry {
		d.fail()
		return 0
	}
	d.rest = d.rest[size:]
	return int(n)
}

// count reads the length of a list, each item of which takes a byte at least.
func (d *decoder) count() int {
	n := d.number()
	if n > len(d.rest) {
		d.fail()
		return 0
	}
	return n
}

func (d *decoder) bytes() []byte { return d.take(d.number()) }

func (d *decoder) name(base dnswire.Name) dnswire.Name {
	shared, own := int(d.byte()), d.bytes()
	for len(base) > shared {
		base = base.Parent()
	}
	if len(own) == 0 {
		return base
	}
	var whole [255]byte
	name, rest, ok := dnswire.CutName(append(append(whole[:0], own...), base...))
	if !ok || len(rest) > 0 {
		d.fail()
	}
	return name
}

func (d *decoder) addr() netip.Addr {
	a, _ := netip.AddrFromSlice(d.bytes())
	return a
}

func (d *decoder) list() [][]byte {
	n := d.count()
	if n == 0 {
		return nil
	}
	list := make([][]byte, n)
	for i := range list {
		list[i] = d.bytes()
	}
	return list
}

func (d *decoder) sets(base dnswire.Name, ttl uint32) []dnswire.RRset {
	n := d.count()
	if n == 0 {
		return nil
	}
	sets := make([]dnswire.RRset, n)
	for i := range sets {
		sets[i] = dnswire.RRset{Name: d.name(base), Type: uint16(d.number()), TTL: ttl, Data: d.list(), Sigs: d.list()}
		if sets[i].Name == "" || len(sets[i].Data) == 0 {
			d.fail()
		}
	}
	return sets
}
