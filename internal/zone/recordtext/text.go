package recordtext

import (
	"slices"
	"strconv"
	"strings"

	"github.com/sottodns/sotto/internal/wire/layout"
)

const maxString = 255

// EscapeRule is for the error about an escape that cannot be read.
const EscapeRule = `a backslash takes one character that is no digit, or three digits up to 255`

// AppendName appends a name in wire form, with its case kept. "@" is the origin, which also completes a
// name that has no final dot.
func AppendName(dst []byte, text, origin string) (_ []byte, ok bool) {
	start := len(dst)
	switch text {
	case "":
		return dst, false
	case ".":
		return append(dst, 0), true
	case "@":
		return append(dst, origin...), true
	}
	for {
		end := indexUnescaped(text, '.')
		at := len(dst)
		dst, ok = appendUnescaped(append(dst, 0), text[:end])
		size := len(dst) - at - 1
		if !ok || size == 0 || size > layout.MaxLabel {
			return dst, false
		}
		dst[at] = byte(size)
		switch text[end:] {
		case "":
			dst = append(dst, origin...)
		case ".":
			dst = append(dst, 0)
		default:
			text = text[end+1:]
			continue
		}
		return dst, len(dst)-start <= layout.MaxName
	}
}

func domainName(p *Parser) (ok bool) {
	text := p.next()
	p.out, ok = AppendName(p.out, text, p.origin)
	return ok && indexUnescaped(text, '"') == len(text)
}

// indexUnescaped finds the first c that no backslash precedes. It returns the text's length if there is none.
func indexUnescaped(text string, c byte) int {
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case c:
			return i
		case '\\':
			i++
		}
	}
	return len(text)
}

// appendUnescaped undoes \X and \DDD (RFC 1035 §5.1).
func appendUnescaped(dst []byte, text string) (_ []byte, ok bool) {
	for {
		plain, escaped, found := strings.Cut(text, `\`)
		dst = append(dst, plain...)
		switch {
		case !found:
			return dst, true
		case escaped == "":
			return dst, false
		case !isDigit(escaped[0]):
			dst, text = append(dst, escaped[0]), escaped[1:]
		default:
			n, err := strconv.ParseUint(escaped[:min(3, len(escaped))], 10, 8)
			if err != nil || len(escaped) < 3 {
				return dst, false
			}
			dst, text = append(dst, byte(n)), escaped[3:]
		}
	}
}

// cutString returns the first string of a field, without its quotes. A field such as "a""b" holds two.
func cutString(field string) (text, rest string) {
	field, quoted := strings.CutPrefix(field, `"`)
	end := indexUnescaped(field, '"')
	if quoted && end < len(field) {
		return field[:end], field[end+1:]
	}
	return field[:end], field[end:]
}

// unboundedString reads a string that ends the data, and so has no length in front of it.
func unboundedString(p *Parser) (ok bool) {
	text, rest := cutString(p.next())
	p.out, ok = appendUnescaped(p.out, text)
	if !ok {
		return p.refuse(EscapeRule)
	}
	return p.last != "" && rest == ""
}

func characterString(p *Parser) bool { return p.withLength(unboundedString) }

// withLength reads a field that has a byte of length in front of it.
func (p *Parser) withLength(read func(*Parser) bool) bool {
	p.out = append(p.out, 0)
	start := len(p.out)
	ok := read(p)
	p.out[start-1] = byte(len(p.out) - start)
	return ok && (len(p.out)-start <= maxString || p.refuse("it is longer than 255 bytes"))
}

// characterStrings reads the strings of a TXT record. It cuts one that is too long, as a DKIM key is, into several.
func characterStrings(p *Parser) bool {
	buffer := make([]byte, 0, maxString)
	for len(p.fields) > 0 {
		for rest := p.next(); rest != ""; {
			var text string
			text, rest = cutString(rest)
			raw, ok := appendUnescaped(buffer, text)
			if !ok {
				return p.refuse(EscapeRule)
			}
			if len(raw) == 0 {
				p.out = append(p.out, 0)
			}
			for piece := range slices.Chunk(raw, maxString) {
				p.out = append(append(p.out, byte(len(piece))), piece...)
			}
		}
	}
	return true
}
