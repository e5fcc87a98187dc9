package layout

import (
	"encoding/binary"
	"errors"
)

// The limits of RFC 1035 §2.3.4, in bytes.
const (
	MaxName  = 255
	MaxLabel = 63
)

const headerLen = 12

// ErrName means that the bytes are not a name.
var ErrName = errors.New("malformed domain name")

// AppendName appends the name at off without compression, and returns the offset after it.
func AppendName(dst, wire []byte, off int) ([]byte, int, error) {
	// A pointer must lead further back than the last one did, so that there can be no loop.
	floor, end, length := off, 0, 0
	for jumps := 0; off < len(wire) && jumps <= MaxName/2; {
		switch n := int(wire[off]); {
		case n >= 0xC0 && off+2 <= len(wire):
			target := int(binary.BigEndian.Uint16(wire[off:]) & 0x3FFF)
			if target >= floor || target < headerLen {
				return nil, 0, ErrName
			}
			if jumps++; end == 0 {
				end = off + 2
			}
			off, floor = target, target
		case n > MaxLabel || off+1+n > len(wire) || length+1+n > MaxName:
			return nil, 0, ErrName
		case n == 0:
			if end == 0 {
				end = off + 1
			}
			return append(dst, 0), end, nil
		default:
			dst, off, length = append(dst, wire[off:off+1+n]...), off+1+n, length+1+n
		}
	}
	return nil, 0, ErrName
}
