package recordtext

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// Types that miekg/dns has no name for.
const (
	typeWKS    = 11
	typeNSAP   = 22
	typeA6     = 38
	typeSINK   = 40
	typeDSYNC  = 66
	typeHHIT   = 67
	typeBRID   = 68
	typeDOA    = 259
	typeWALLET = 262
)

var types = joined(dns.StringToType, map[string]uint16{
	"WKS": typeWKS, "NSAP": typeNSAP, "A6": typeA6, "SINK": typeSINK, "DSYNC": typeDSYNC, "HHIT": typeHHIT,
	"BRID": typeBRID, "DOA": typeDOA, "WALLET": typeWALLET, "NSK": dnswire.TypeNSK,
})

func joined[N any](library, more map[string]N) map[string]N {
	maps.Copy(more, library)
	return more
}

// ParseType reads the mnemonic of a record type, NSK included, or the form TYPE123.
func ParseType(text string) (uint16, error) {
	word := strings.ToUpper(text)
	if rrtype, ok := types[word]; ok {
		return rrtype, nil
	}
	digits, generic := strings.CutPrefix(word, "TYPE")
	rrtype, err := strconv.ParseUint(digits, 10, 16)
	if !generic || err != nil {
		return 0, fmt.Errorf(`%.40q is not a record type: correct it, or give its number as in TYPE123`, text)
	}
	return uint16(rrtype), nil
}

// typeName is slow, and for errors alone.
func typeName(rrtype uint16) string {
	for name, number := range types {
		if number == rrtype {
			return name
		}
	}
	return dnswire.TypeString(rrtype)
}

// nextType takes a type, which inside data may also be a bare number.
func (p *Parser) nextType() (uint16, bool) {
	text := p.next()
	if text != "" && isDigit(text[0]) {
		text = "TYPE" + text
	}
	rrtype, err := ParseType(text)
	return rrtype, err == nil
}

func recordType(p *Parser) bool {
	rrtype, ok := p.nextType()
	p.put(uint64(rrtype), 2)
	return ok
}

// typeBitmap reads RFC 4034 §4.1.2.
func typeBitmap(p *Parser) bool {
	list := make([]uint16, 0, 16)
	for len(p.fields) > 0 {
		rrtype, ok := p.nextType()
		if !ok {
			return false
		}
		list = append(list, rrtype)
	}
	slices.Sort(list)
	var start int // of the present window's bits
	for i, rrtype := range list {
		if i == 0 || rrtype>>8 != list[i-1]>>8 {
			p.out = append(p.out, byte(rrtype>>8), 0)
			start = len(p.out)
		}
		p.setBit(start, uint8(rrtype))
		p.out[start-1] = byte(len(p.out) - start)
	}
	return true
}

// nxtBitmap reads RFC 2535 §5.2, which has no windows and ends at type 127.
func nxtBitmap(p *Parser) bool {
	for start := len(p.out); len(p.fields) > 0; {
		rrtype, ok := p.nextType()
		if !ok || rrtype == 0 || rrtype > 127 {
			return p.refuse("only the types from 1 to 127 can be listed")
		}
		p.setBit(start, uint8(rrtype))
	}
	return true
}

// setBit sets a bit in the bitmap that begins at start, and lengthens the output to hold it.
func (p *Parser) setBit(start int, bit uint8) {
	at := start + int(bit/8)
	for len(p.out) <= at {
		p.out = append(p.out, 0)
	}
	p.out[at] |= 0x80 >> (bit % 8)
}
