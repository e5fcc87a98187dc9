// Package recordtext turns the fields of a record in zone-file syntax into bytes, the same ones that BIND
// makes of them. It knows nothing of lines, files or zones. Start at [Parser.Data].
//
// miekg/dns reads each type that has no entry in [syntaxes].
package recordtext

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/dnswire"
)

// A Parser reads one record's data after another. Its zero value is ready for use.
type Parser struct {
	origin string   // in wire form
	fields []string // those that are left
	last   string   // the text that was taken last, for an error to quote
	why    string   // what is wrong with that text, where that is not plain to see
	out    []byte
}

// A DataError is about the readable form of a record's data. It offers the generic form.
type DataError struct{ Cause error }

func (e DataError) Error() string {
	return e.Cause.Error() + `; correct it, or write the data as \# LENGTH HEX`
}

func (e DataError) Unwrap() error { return e.Cause }

// Data encodes the fields that follow a record's type. The origin is in wire form, and its case is kept.
// The caller owns the result.
func (p *Parser) Data(rrtype uint16, fields []string, origin string) (rdata []byte, err error) {
	syntax := syntaxes[rrtype]
	switch {
	case len(fields) == 0 && rrtype != dns.TypeAPL: // an empty list (RFC 3123 §4)
		return nil, errors.New("the record has no data")
	case len(fields) > 0 && fields[0] == `\#`:
		return parseGeneric(fields[1:])
	case rrtype == dnswire.TypeNSK:
		return dnsenc.ParseNSKText(fields)
	case syntax != nil:
		rdata, err = p.parse(rrtype, syntax, fields, origin)
	case dns.TypeToRR[rrtype] != nil:
		rdata, err = parseByLibrary(rrtype, fields, origin)
	default:
		return nil, errors.New(`this type has no readable form here: write \# LENGTH HEX`)
	}
	if err != nil {
		return nil, DataError{err}
	}
	return rdata, nil
}

func (p *Parser) parse(rrtype uint16, syntax []field, fields []string, origin string) ([]byte, error) {
	*p = Parser{origin: origin, fields: fields, out: p.out[:0]}
	for _, f := range syntax {
		if !f.read(p) {
			return nil, fmt.Errorf("bad %s %s: %s", typeName(rrtype), f.name, p.fault())
		}
	}
	switch {
	case len(p.fields) > 0:
		return nil, fmt.Errorf("garbage after rdata: %.80q", p.fields[0])
	case len(p.out) > math.MaxUint16:
		return nil, fmt.Errorf("the data is too large: it has %d bytes, and a record holds %d", len(p.out), math.MaxUint16)
	case rrtype == dns.TypeDS && digestSizes[p.out[3]] != 0 && digestSizes[p.out[3]] != len(p.out[4:]):
		return nil, DigestError{Type: p.out[3], Size: len(p.out[4:])}
	}
	return append([]byte{}, p.out...), nil
}

func (p *Parser) fault() string {
	switch {
	case p.last == "":
		return "the data ends too soon"
	case p.why == "":
		return fmt.Sprintf("%.80q", p.last)
	}
	return fmt.Sprintf("%.80q: %s", p.last, p.why)
}

// refuse is what a field's function returns when it can tell what is wrong.
func (p *Parser) refuse(why string) bool {
	p.why = why
	return false
}

// next takes a field. It returns the empty string if none is left.
func (p *Parser) next() string {
	p.last = p.peek()
	p.fields = p.fields[min(1, len(p.fields)):]
	return p.last
}

func (p *Parser) peek() string {
	if len(p.fields) == 0 {
		return ""
	}
	return p.fields[0]
}

// rest takes all the fields that are left, as one.
func (p *Parser) rest() string {
	p.last, p.fields = strings.Join(p.fields, ""), nil
	return p.last
}

// A DigestError is about a DS record whose digest is not as long as its type's. Other servers refuse a whole
// zone for that.
type DigestError struct {
	Type uint8
	Size int // in bytes
}

func (e DigestError) Error() string {
	return fmt.Sprintf("a digest of type %d has %d hexadecimal digits, not %d", e.Type, 2*digestSizes[e.Type], 2*e.Size)
}

// digestSizes has no entry for a private digest, which has no fixed length.
var digestSizes = [256]int{dns.SHA1: 20, dns.SHA256: 32, dns.SHA384: 48}

// parseGeneric reads RFC 3597 §5. Its errors don't quote the data, which may be covert.
func parseGeneric(fields []string) ([]byte, error) {
	errSyntax := errors.New(`write \# LENGTH HEX, with two hexadecimal digits for each byte`)
	if len(fields) == 0 {
		return nil, errSyntax
	}
	length, err1 := strconv.ParseUint(fields[0], 10, 16)
	rdata, err2 := hex.DecodeString(strings.Join(fields[1:], ""))
	if err1 != nil || err2 != nil {
		return nil, errSyntax
	}
	if int(length) != len(rdata) {
		return nil, fmt.Errorf("the length is given as %d, but the data has %d bytes", length, len(rdata))
	}
	return rdata, nil
}
