// Package zonetext cuts text in zone-file syntax (RFC 1035 §5.1) into entries and their fields. It
// parses no record's data. Start at [Entries].
package zonetext

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sottodns/sotto/internal/sys/textfile"
)

// CovertMark starts the line of a covert record, which other servers then take for a comment.
const CovertMark = ";covert "

// maxEntry bounds the bytes in the fields of an entry. No record needs so many.
const maxEntry = 1 << 20

// genericSyntax tells a marked record from a comment that happens to begin with the same word.
var genericSyntax = regexp.MustCompile(`(?i)\sTYPE\d|\\#`)

var errOpenQuote = errors.New("a quotation mark is never closed")

// ordinary tells the bytes that are part of a field and mean nothing more.
var ordinary = func() (table [256]bool) {
	for c := '!'; c <= '~'; c++ {
		table[c] = !strings.ContainsRune(`"();\`, c)
	}
	return table
}()

// An Entry is one record or directive, which parentheses may spread over lines (RFC 1035 §5.1).
type Entry struct {
	Line     int
	Fields   []string // with their quotes and escapes; the next entry reuses the slice
	Comment  string   // the last one on its lines
	Indented bool     // so it has no owner of its own
	Marked   bool     // with CovertMark

	notASCII error // about the first character that is out of place
}

// A NotASCIIError is about a character outside quotes that other servers would take for part of a name.
type NotASCIIError struct{ error }

// Entries yields each entry of text. A [NotASCIIError] comes with its whole entry. Any other error ends
// the sequence, with an entry that gives its line.
func Entries(text string) iter.Seq2[Entry, error] {
	return entries(text, func() (string, bool) { return "", false })
}

// Stream is [Entries] for text that comes in blocks of whole lines, until more returns false.
func Stream(more func() (string, bool)) iter.Seq2[Entry, error] { return entries("", more) }

func entries(text string, more func() (string, bool)) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for s := (splitter{text: text, more: more}); ; {
			e, err := s.next()
			if err != nil {
				yield(e, cmp.Or(e.notASCII, err)) // a curly quote may well be the cause
				return
			}
			if e.notASCII != nil {
				err = NotASCIIError{e.notASCII}
			}
			if len(e.Fields) == 0 || !yield(e, err) {
				return
			}
		}
	}
}

// A splitter cuts text into entries.
type splitter struct {
	text   string // what is left of the present block
	more   func() (string, bool)
	line   int      // the lines that have been consumed
	size   int      // of the present entry
	fields []string // of the entry before, whose memory is used again
}

// extend adds a block to the text, if there is one.
func (s *splitter) extend() bool {
	block, ok := s.more()
	s.text += block
	return ok
}

func (s *splitter) atEnd() bool {
	for s.text == "" {
		if !s.extend() {
			return true
		}
	}
	return false
}

// next returns the next entry, which has no fields at the end of the text.
func (s *splitter) next() (Entry, error) {
	var e Entry
	for depth := 0; !s.atEnd(); {
		s.line++
		marked := strings.HasPrefix(s.text, CovertMark) && (depth > 0 && e.Marked || depth == 0 && hasGenericSyntax(s.text))
		if marked {
			s.text = s.text[len(CovertMark):]
		}
		if depth == 0 {
			s.size = 0
			e = Entry{Line: s.line, Fields: s.fields[:0], Marked: marked, Indented: strings.HasPrefix(s.text, " ") || strings.HasPrefix(s.text, "\t")}
		}
		var err error
		depth, err = s.readLine(&e, depth)
		switch {
		case err != nil:
			return e, err
		case depth > 0 && s.atEnd():
			return e, errors.New("a parenthesis is never closed")
		case depth == 0 && len(e.Fields) > 0:
			s.fields = e.Fields
			return e, nil
		}
	}
	return Entry{}, nil
}

func hasGenericSyntax(text string) bool {
	line, _, _ := strings.Cut(text, "\n")
	return genericSyntax.MatchString(line)
}

// readLine adds the fields of a line to e, and returns how many parentheses are then open.
func (s *splitter) readLine(e *Entry, depth int) (int, error) {
	for s.text != "" {
		n := 1
		switch s.text[0] {
		case '\n':
			s.text = s.text[1:]
			return depth, nil
		case ';':
			e.Comment, s.text, _ = strings.Cut(s.text, "\n")
			return depth, nil
		case ' ', '\t', '\r':
		case '(':
			depth++
		case ')':
			depth--
			if depth < 0 {
				return 0, errors.New("a parenthesis is closed that was never opened")
			}
		default:
			var err error
			n, err = fieldLen(s.text, depth > 0, e)
			if errors.Is(err, errOpenQuote) && depth > 0 && len(s.text) <= maxEntry && s.extend() {
				continue // the next block may close it
			}
			if err != nil {
				return 0, err
			}
			s.size += n
			if s.size > maxEntry {
				return 0, fmt.Errorf("the record is longer than the limit of %d MiB: is a parenthesis left open?", maxEntry>>20)
			}
			e.Fields = append(e.Fields, s.text[:n])
			if depth > 0 {
				s.line += strings.Count(s.text[:n], "\n")
			}
		}
		s.text = s.text[n:]
	}
	return depth, nil
}

// fieldLen measures the next field of e, at the start of text. Quoted text may span lines only in
// parentheses.
func fieldLen(text string, multiline bool, e *Entry) (int, error) {
	quoted, i := false, 0
	for i < len(text) && ordinary[text[i]] { // as all of most fields is
		i++
	}
	for ; i < len(text) && (multiline || text[i] != '\n'); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
			if i == len(text) || text[i] == '\n' || text[i] == '\r' {
				return 0, errors.New("a backslash ends the line: use parentheses to continue a record")
			}
		case c == '"':
			quoted = !quoted
		case !quoted && (c == ' ' || c == '\t' || c == '\r' || c == '\n' || c == '(' || c == ')' || c == ';'):
			return i, nil
		case !quoted && (c < ' ' || c > '~'):
			r, size := utf8.DecodeRuneInString(text[i:])
			if r <= unicode.MaxASCII {
				return 0, checkUnusual(r, e)
			}
			if e.notASCII == nil {
				e.notASCII = checkUnusual(r, e)
			}
			i += size - 1
		}
	}
	if quoted {
		return 0, errOpenQuote
	}
	return i, nil
}

// checkUnusual judges a character outside quotes that is not printable ASCII. Other servers would
// take its bytes for part of a name, which then matches nothing that a client asks for.
func checkUnusual(r rune, e *Entry) error {
	switch stray := textfile.Stray(string(r)); {
	case stray != nil:
		return stray
	case unicode.IsControl(r):
		return fmt.Errorf("this line holds a control character (%U), such as a terminal's colour code: remove it", r)
	case r == utf8.RuneError:
		return errors.New("this line is not UTF-8: save the file as UTF-8")
	case e.expectsText():
		return nil
	}
	return fmt.Errorf(`%q is not ASCII: write an international name in its xn-- form, text in quotes, and any other byte as \DDD`, r)
}

// expectsText reports whether the next field is a file's name, or a string of a TXT record.
func (e *Entry) expectsText() bool {
	fields := e.Fields
	if !e.Indented && len(fields) > 0 {
		if strings.EqualFold(fields[0], "$INCLUDE") {
			return len(fields) == 1
		}
		fields = fields[1:]
	}
	for _, field := range fields[:min(len(fields), 3)] { // a TTL and a class may precede the type
		if !strings.EqualFold(field, "IN") && !unicode.IsDigit(rune(field[0])) {
			return strings.EqualFold(field, "TXT")
		}
	}
	return false
}
