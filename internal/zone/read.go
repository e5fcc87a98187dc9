package zone

import (
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"path/filepath"
	"strings"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/textfile"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/zone/recordtext"
	"github.com/sottodns/sotto/internal/zone/zonetext"
)

const defaultTTL = 3600 // until the text gives one

// Limits on one zone file with all that it includes and generates, since a few lines can stand for
// any amount.
const (
	maxText           = 4 << 30
	maxDepth          = 8 // of $INCLUDE
	maxIncludes       = 10_000
	maxGenerated      = 2_000_000 // records
	maxGeneratedBytes = 256 << 20
)

// Load reads a zone file (RFC 1035 §5), with $ORIGIN, $TTL, $INCLUDE and $GENERATE. It also takes
// NSK records in their readable form, and covert records with or without ";covert " in front.
// An error names the file and the line.
func Load(path string, origin dnswire.Name, covert dnswire.Covert) (*Zone, error) {
	b := NewBuilder(origin, covert)
	if err := (Scanner{Origin: origin, Covert: covert, Add: b.Add}).File(path); err != nil {
		return nil, err
	}
	z, err := b.Zone()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return z, nil
}

// A Scanner reads as [Load] and [Parse] do, but hands each record to Add, as a set of one, and checks nothing more.
type Scanner struct {
	Origin dnswire.Name
	Covert dnswire.Covert
	Add    func(dnswire.RRset) error
	// Skip, if set, hears of each line that has a name which is not ASCII, or for which Add has returned
	// [ErrOutside], and the reading goes on. BIND loads a zone with such lines.
	Skip func(error)
	// Before, if set, sees each entry before it is read, and may refuse it.
	Before func(zonetext.Entry) error
	// Name, if set, stands in the errors of [Scanner.Text] as a file's path would.
	Name string
}

// ErrOutside is the fault of a record whose owner is not in the zone.
var ErrOutside = errors.New("is outside the zone")

// File reads a zone file.
func (s Scanner) File(path string) error { return s.reader().readFile(path) }

// Text reads text in memory, which may not use $INCLUDE.
func (s Scanner) Text(text string) error { return s.reader().read(zonetext.Entries(text)) }

func (s Scanner) reader() *reader {
	return &reader{add: s.Add, skip: s.Skip, before: s.Before, covert: s.Covert, path: s.Name, total: new(total), origin: string(s.Origin), ttl: defaultTTL}
}

// Origin returns the name of the zone in a file, which it parses only as far as the SOA record.
// It returns the zero Name if there is no such record, or its owner is relative.
func Origin(path string, covert dnswire.Covert) (origin dnswire.Name, err error) {
	unknown, found := dnswire.MustName("origin.invalid"), errors.New("found")
	err = Scanner{Origin: unknown, Covert: covert, Add: func(set dnswire.RRset) error {
		if set.Type != dns.TypeSOA {
			return nil
		}
		if !set.Name.Within(unknown) {
			origin = set.Name
		}
		return found
	}}.File(path)
	if errors.Is(err, found) {
		return origin, nil
	}
	return "", err
}

// Parse is [Load] for text in memory, which may not use $INCLUDE.
func Parse(text string, origin dnswire.Name, covert dnswire.Covert) (*Zone, error) {
	b := NewBuilder(origin, covert)
	if err := (Scanner{Origin: origin, Covert: covert, Add: b.Add}).Text(text); err != nil {
		return nil, err
	}
	return b.Zone()
}

// Records reads text as [Parse] does, but doesn't ask that it be a zone. It returns one set for each
// record, in the order written.
func Records(text string, origin dnswire.Name) (sets []dnswire.RRset, err error) {
	err = Scanner{Origin: origin, Add: func(set dnswire.RRset) error {
		sets = append(sets, set)
		return CheckData(set)
	}}.Text(text)
	return sets, err
}

// A reader turns entries into records.
type reader struct {
	add    func(dnswire.RRset) error
	skip   func(error)                // nil if no line may be skipped
	before func(zonetext.Entry) error // may be nil
	covert dnswire.Covert
	path   string // may be empty for text in memory
	isFile bool
	depth  int    // of $INCLUDE
	total  *total // shared with the readers of included files
	parser recordtext.Parser

	origin string // in wire form, and in the case that names in data take from it
	// A marked line is a comment to other servers, so no unmarked line inherits anything from it.
	owner, markedOwner dnswire.Name
	ttl                uint32
	ttlKnown           bool // a record or $TTL has set ttl
	ttlFixed           bool // $TTL has set ttl, so records no longer do
}

// A total is how much of each limit a zone file has used.
type total struct {
	text, generatedBytes int64
	includes, generated  int
}

func (r *reader) readFile(path string) error {
	blocks, err := textfile.OpenBlocks(path, maxText)
	if err != nil {
		return err
	}
	defer blocks.Close()
	r.path, r.isFile = path, true
	var fileErr error
	err = r.read(zonetext.Stream(func() (block string, ok bool) {
		if fileErr == nil {
			block, fileErr = r.nextBlock(blocks)
		}
		return block, fileErr == nil
	}))
	if fileErr != nil && !errors.Is(fileErr, io.EOF) {
		return fileErr // which is the cause of any other error, since it cut the text short
	}
	return err
}

func (r *reader) nextBlock(blocks *textfile.Blocks) (string, error) {
	block, err := blocks.Next()
	r.total.text += int64(len(block))
	if r.total.text > maxText {
		return "", fmt.Errorf("with %s, the zone's files are over the limit of %d GiB: split the zone", r.path, maxText>>30)
	}
	return block, err
}

func (r *reader) read(entries iter.Seq2[zonetext.Entry, error]) error {
	for e, err := range entries {
		if err == nil && r.before != nil {
			err = r.before(e)
		}
		if err == nil {
			err = r.entry(e)
		}
		if err == nil {
			continue
		}
		if r.path == "" {
			err = fmt.Errorf("line %d: %w", e.Line, err)
		} else {
			err = fmt.Errorf("%s:%d: %w", r.path, e.Line, err)
		}
		if r.skip == nil || !r.passOver(e, err) {
			return err
		}
		r.skip(err)
	}
	return nil
}

func isDirective(e zonetext.Entry) bool { return !e.Indented && !e.Marked && e.Fields[0][0] == '$' }

func (r *reader) entry(e zonetext.Entry) error {
	if isDirective(e) {
		return r.directive(strings.ToUpper(e.Fields[0]), e.Fields[1:])
	}
	return r.record(e)
}

// passOver reports whether the reading can go on after a faulty entry. Its owner or origin still holds
// for the lines that follow, which must not be taken for another name's.
func (r *reader) passOver(e zonetext.Entry, fault error) bool {
	switch {
	case !errors.As(fault, new(zonetext.NotASCIIError)):
		return errors.Is(fault, ErrOutside)
	case isDirective(e):
		return strings.EqualFold(e.Fields[0], "$ORIGIN") && r.entry(e) == nil
	}
	_, _, _ = r.takeOwner(e) // if the name is of no use, a line that would inherit it fails
	return true
}

func (r *reader) directive(name string, args []string) (err error) {
	switch {
	case name == "$ORIGIN" && len(args) == 1:
		r.origin, err = r.originName(args[0])
	case name == "$TTL" && len(args) == 1:
		r.ttl, err = ParseTTL(args[0])
		r.ttlKnown, r.ttlFixed = true, true
	case name == "$INCLUDE" && (len(args) == 1 || len(args) == 2):
		err = r.include(strings.Trim(args[0], `"`), args[1:])
	case name == "$GENERATE" && len(args) >= 4:
		err = r.generate(args[0], args[1], args[2:])
	default:
		err = fmt.Errorf("%.40q is not one of $ORIGIN NAME, $TTL TIME, $INCLUDE FILE [ORIGIN] and $GENERATE RANGE NAME TYPE DATA", name)
	}
	return err
}

func (r *reader) include(path string, origin []string) (err error) {
	if !r.isFile {
		return errors.New("$INCLUDE works only in a zone file")
	}
	inner := *r
	inner.depth++
	if inner.depth > maxDepth {
		return errors.New("$INCLUDE is nested too deeply: does a file include itself?")
	}
	r.total.includes++
	if r.total.includes > maxIncludes {
		return fmt.Errorf("$INCLUDE is used more than %d times in this zone: join some of the files", maxIncludes)
	}
	if len(origin) > 0 {
		inner.origin, err = r.originName(origin[0])
		if err != nil {
			return err
		}
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(r.path), path)
	}
	return inner.readFile(path)
}

func (r *reader) record(e zonetext.Entry) error {
	owner, fields, err := r.takeOwner(e)
	if err != nil {
		return err
	}
	h, fields, err := r.header(fields)
	if err != nil {
		return err
	}
	if e.Marked && !r.covert.Has(h.rrtype) {
		return fmt.Errorf("the line is marked covert, but its type, %d, is outside the covert types, %s: widen them, or remove the mark to publish the record", h.rrtype, r.covert)
	}
	rdata, err := r.parser.Data(h.rrtype, fields, r.origin)
	if err != nil {
		return fmt.Errorf("%s %s: %w", owner, dnswire.TypeString(h.rrtype), err)
	}
	if h.rrtype == dns.TypeSOA && !h.ownTTL && !r.ttlKnown && len(rdata) >= 4 {
		h.ttl, h.ownTTL = min(soaMinimum(rdata), math.MaxInt32), true // what the field meant before RFC 2308
	}
	if h.ownTTL && !r.ttlFixed && !e.Marked {
		r.ttl, r.ttlKnown = h.ttl, true
	}
	return r.add(dnswire.RRset{Name: owner, Type: h.rrtype, TTL: h.ttl, Data: [][]byte{rdata}})
}

func (r *reader) takeOwner(e zonetext.Entry) (owner dnswire.Name, rest []string, err error) {
	rest = e.Fields
	switch {
	case looksLikeComment(rest[0]):
		err = errors.New(`a comment in a zone file begins with ";"`)
	case !e.Indented:
		owner, err = r.ownerName(rest[0])
		rest = rest[1:]
	case e.Marked:
		owner = r.markedOwner
	default:
		owner = r.owner
	}
	if owner == "" && err == nil {
		err = errors.New("the first record needs a name at the very start of its line")
	}
	r.markedOwner = owner
	if !e.Marked {
		r.owner = owner
	}
	return owner, rest, err
}

// looksLikeComment is true of "#www", which is a valid name, but far likelier a record meant to be off.
func looksLikeComment(field string) bool {
	return strings.HasPrefix(field, "#") || strings.HasPrefix(field, "//")
}

func (r *reader) ownerName(text string) (dnswire.Name, error) {
	var buffer [layout.MaxName]byte
	wire, err := r.appendName(buffer[:0], text)
	if err != nil {
		return "", err
	}
	if string(wire) == string(r.owner) { // as it is on most lines of a signed zone
		return r.owner, nil
	}
	name, _, _ := dnswire.CutName(wire)
	return name, nil
}

func (r *reader) originName(text string) (string, error) {
	wire, err := r.appendName(nil, text)
	return string(wire), err
}

func (r *reader) appendName(dst []byte, text string) ([]byte, error) {
	if text[0] == '"' {
		return nil, errors.New("a name takes no quotes: remove them")
	}
	wire, ok := recordtext.AppendName(dst, text, r.origin)
	if ok {
		return wire, nil
	}
	if !dns.IsFqdn(text) && r.origin != string(dnswire.Root) {
		text += "." + dnswire.Name(r.origin).String()
	}
	if _, err := dnswire.ParseName(text); err != nil {
		return nil, err
	}
	return nil, fmt.Errorf("%.300q is not a domain name: %s", text, recordtext.EscapeRule)
}

// A header is what stands between a record's owner and its data.
type header struct {
	rrtype uint16
	ttl    uint32
	ownTTL bool
}

func (r *reader) header(fields []string) (h header, data []string, err error) {
	h.ttl = r.ttl
	for i, field := range fields {
		switch word := strings.ToUpper(field); {
		case word == "IN" || word == "CLASS1":
		case word == "CH" || word == "HS" || strings.HasPrefix(word, "CLASS"):
			return h, nil, fmt.Errorf("class %.20q is not supported: only IN is; keep the records of class IN", field)
		case isDigit(word[0]) && !h.ownTTL:
			h.ttl, err = ParseTTL(field)
			if err != nil {
				return h, nil, err
			}
			h.ownTTL = true
		default:
			h.rrtype, err = ParseType(field)
			return h, fields[i+1:], err
		}
	}
	return h, nil, errors.New("the record has no type: write NAME [TTL] [IN] TYPE DATA")
}

// ParseType reads the mnemonic of a record type, NSK included, or the form TYPE123.
func ParseType(text string) (uint16, error) { return recordtext.ParseType(text) }

// ParseTTL reads seconds, or a sum of units such as 1h30m.
func ParseTTL(text string) (uint32, error) {
	if text == "" {
		return 0, errors.New("the TTL is empty")
	}
	var total, number uint64
	for i, c := range []byte(text) {
		if unit := strings.IndexByte("smhdw", c|0x20); isDigit(c) {
			number = number*10 + uint64(c-'0')
		} else if unit >= 0 && i > 0 && isDigit(text[i-1]) {
			total, number = total+number*[...]uint64{1, 60, 3600, 86400, 604800}[unit], 0
		} else {
			return 0, fmt.Errorf("%.40q is not a TTL: write seconds, or units as in 1h30m", text)
		}
		if total+number > math.MaxInt32 { // RFC 2181 §8
			return 0, fmt.Errorf("the TTL %.40q is over the limit of %d seconds", text, math.MaxInt32)
		}
	}
	return uint32(total + number), nil
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
