package layout

import "encoding/binary"

// FindOption returns the offsets between which the first option with a code lies in an OPT record.
func FindOption(wire []byte, opt Record, code uint16) (start, end int, ok bool) {
	for start = opt.Data; start+4 <= opt.End; start = end {
		end = start + 4 + int(binary.BigEndian.Uint16(wire[start+2:]))
		if end <= opt.End && binary.BigEndian.Uint16(wire[start:]) == code {
			return start, end, true
		}
	}
	return 0, 0, false
}

// DeleteOption takes the options with a code out of an OPT record, in place.
func DeleteOption(wire []byte, opt Record, code uint16) []byte {
	kept, rest := wire[:opt.Data], opt
	for start, end, ok := FindOption(wire, rest, code); ok; start, end, ok = FindOption(wire, rest, code) {
		kept, rest.Data = append(kept, wire[rest.Data:start]...), end
	}
	binary.BigEndian.PutUint16(kept[opt.Data-2:], uint16(len(kept)-opt.Data+opt.End-rest.Data))
	return append(kept, wire[rest.Data:]...)
}
