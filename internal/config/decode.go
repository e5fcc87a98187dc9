package config

import (
	"bytes"
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"sync"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/sottodns/sotto/internal/sys/textfile"
)

// MaxFileSize is the most bytes that a file of settings may have.
const MaxFileSize = 16 << 20

const (
	maxMistakes = 20

	// YAML aliases can make a small file expand without bound, so what is decoded has limits too.
	maxValues = 1_000_000
	maxText   = 64 << 20
)

// Decode reads a YAML file into the struct that settings points to, whose fields hold the defaults.
// The error lists every mistake, one a line.
func Decode(path string, settings any) (Origins, error) {
	d := newDecoder(settings)
	d.readFile(path)
	return d.origins, d.err()
}

// A decoder lays files, variables and flags over a struct, one after another.
type decoder struct {
	root         reflect.Value
	origins      Origins
	mistakes     []error
	values, text int // how many values, and how many bytes of them, have been decoded
	mayNotListen bool

	inputs    []Input
	inputText int        // their bytes
	textOnly  bool       // no file may be read
	inclusion *inclusion // nil but for the user's files

	place func(line int) string // names a line of the present input
	dir   string                // where its relative paths count from
}

// A setting is a place in the struct to be filled.
type setting struct {
	key   string
	value reflect.Value
	tag   reflect.StructTag
}

func newDecoder(settings any) *decoder {
	return &decoder{root: reflect.ValueOf(settings).Elem(), origins: Origins{places: map[string]string{}}}
}

func (d *decoder) err() error {
	if len(d.mistakes) > maxMistakes {
		return errors.Join(append(d.mistakes[:maxMistakes:maxMistakes], errors.New("there are more mistakes; mend these first"))...)
	}
	return errors.Join(d.mistakes...)
}

func (d *decoder) failf(line int, key, format string, args ...any) {
	d.mistakes = append(d.mistakes, errorAt(d.place(line), key, fmt.Errorf(format, args...)))
}

func (d *decoder) readFile(path string) {
	text, err := d.read(Input{path: path})
	if err != nil {
		d.mistakes = append(d.mistakes, err)
		return
	}
	d.readText(path, text)
}

func (d *decoder) readText(path string, text []byte) {
	d.origins.file, d.dir = path, filepath.Dir(path)
	d.place = func(line int) string { return fmt.Sprintf("%s:%d", path, line) }
	// The parser builds its whole tree before any value is counted.
	if bytes.Count(text, []byte(","))+bytes.Count(text, []byte("\n")) > maxValues {
		d.failf(1, "", "more than %d lines and commas; move long lists into files of their own", maxValues)
		return
	}
	root, bad := parseYAML(text)
	if bad != nil {
		d.failf(bad.line, "", "%s", bad.problem)
		return
	}
	d.decode(root, root.Line, setting{value: d.root})
}

func (d *decoder) stopped() bool {
	return d.values > maxValues || d.text > maxText || len(d.mistakes) > maxMistakes
}

// decode fills s from n. line is that of the setting's key, which a block's value comes after.
func (d *decoder) decode(n *yaml.Node, line int, s setting) {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	if d.stopped() {
		return
	}
	d.values, d.text = d.values+1, d.text+len(n.Value)
	if d.stopped() {
		d.failf(line, "", "more than %d MiB or %d values; move long lists into files of their own", maxText>>20, maxValues)
		return
	}
	d.origins.places[s.key] = d.place(line)
	first := d.inclusion.earlier(s.key, d.origins.places[s.key])
	if first != "" && s.value.Kind() != reflect.Slice && !isSection(s.value.Type()) {
		defer d.checkAgrees(line, s, s.value.Interface(), first)
	}
	if s.value.Kind() == reflect.Pointer {
		s.value.SetZero()
		if isNull(n) {
			return
		}
		s.value.Set(reflect.New(s.value.Type().Elem()))
		s.value = s.value.Elem()
	}
	switch {
	case n.Style&yaml.TaggedStyle != 0:
		d.failf(line, s.key, "YAML takes %q for a tag; remove it, or put the value in quotes", n.Tag)
	case strayAtEnds(n.Value) != nil:
		d.failf(n.Line, s.key, "%w", strayAtEnds(n.Value))
	case isSection(s.value.Type()):
		d.decodeSection(n, line, s)
	case s.value.Kind() == reflect.Slice:
		d.decodeList(n, s, first != "")
	case n.Kind != yaml.ScalarNode:
		d.failf(line, s.key, "takes one value, not a list or a section")
	case isNull(n):
		d.decodeScalar("", line, s)
	default:
		d.decodeScalar(n.Value, line, s)
	}
}

// strayAtEnds finds what its writer took for quotes or blanks, and YAML takes for part of the value.
func strayAtEnds(value string) error {
	_, first := utf8.DecodeRuneInString(value)
	_, last := utf8.DecodeLastRuneInString(value)
	return cmp.Or(textfile.Stray(value[:first]), textfile.Stray(value[len(value)-last:]))
}

func (d *decoder) decodeScalar(text string, line int, s setting) {
	if err := setScalar(s, text, d.dir); err != nil {
		d.failf(line, s.key, "%w", err)
	}
}

func (d *decoder) decodeSection(n *yaml.Node, line int, s setting) {
	fields, content := fieldsOf(s.value.Type()), n.Content
	switch short := s.tag.Get("short"); {
	case isNull(n), n.Kind == yaml.MappingNode:
	case short != "" && n.Kind == yaml.ScalarNode:
		content = []*yaml.Node{{Kind: yaml.ScalarNode, Value: short, Line: line}, n}
	case textfile.Stray(n.Value) != nil:
		d.failf(n.Line, s.key, "%w", textfile.Stray(n.Value))
		return
	default:
		d.failf(line, s.key, `expected lines of "key: value", with a space after the colon; the keys here are %s`, listKeys(fields))
		return
	}
	before := len(d.mistakes)
	seen := map[string]int{}
	for pair := range slices.Chunk(content, 2) {
		name, at := pair[0].Value, pair[0].Line
		field, known := s.field(name)
		switch first, repeated := seen[name]; {
		case d.stopped():
		case !known:
			d.failf(at, s.key, "%w", cmp.Or(textfile.Stray(name), unknownKey(name, s.value.Type(), d.root.Type())))
		case repeated:
			d.failf(at, field.key, "already given on line %d; join the two", first)
		default:
			seen[name] = at
			d.decode(pair[1], at, field)
		}
	}
	if len(d.mistakes) == before && !d.stopped() {
		d.checkRequired(line, s)
	}
}

func (d *decoder) checkRequired(line int, s setting) {
	for _, f := range fieldsOf(s.value.Type()) {
		if f.Tag.Get("required") != "" && s.value.FieldByIndex(f.Index).IsZero() {
			d.failf(line, s.key, "%q is missing; add it, with a value", keyOf(f))
		}
	}
}

// decodeList replaces a list or, if another file has begun it, adds to it.
func (d *decoder) decodeList(n *yaml.Node, s setting, begun bool) {
	items := n.Content
	if n.Kind != yaml.SequenceNode && !isNull(n) {
		items = []*yaml.Node{n} // one item needs no brackets
	}
	if !begun {
		s.value.SetZero()
		d.origins.forgetItems(s.key)
	}
	had := s.value.Len()
	if most, err := strconv.Atoi(s.tag.Get("most")); err == nil && had+len(items) > most {
		d.failf(items[most-had].Line, s.key, "has %d items, and the limit is %d; join or remove some", had+len(items), most)
		return
	}
	for i, node := range items {
		if d.stopped() {
			return
		}
		item := setting{itemKey(s.key, had+i), reflect.New(s.value.Type().Elem()).Elem(), s.tag}
		target := cmp.Or(node.Alias, node)
		if name, ok := networkFile(target, s); ok {
			if err := d.appendNetworks(s, name); err != nil {
				d.failf(node.Line, item.key, "%w", err)
			}
			continue
		}
		if target.Kind == yaml.ScalarNode && (isNull(target) || target.Value == "") {
			d.failf(node.Line, item.key, "this item is empty; remove it")
			continue
		}
		d.decode(node, node.Line, item)
		s.value.Set(reflect.Append(s.value, item.value))
	}
}

// field finds a setting within a section.
func (s setting) field(name string) (setting, bool) {
	for _, f := range fieldsOf(s.value.Type()) {
		if keyOf(f) == name {
			return setting{joinKey(s.key, name), s.value.FieldByIndex(f.Index), f.Tag}, true
		}
	}
	return setting{}, false
}

func isSection(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && !reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

var sectionFields sync.Map // by type, since reflection is slow for lists of many thousand sections

// fieldsOf lists the settings of a section.
func fieldsOf(section reflect.Type) (fields []reflect.StructField) {
	if known, ok := sectionFields.Load(section); ok {
		return known.([]reflect.StructField)
	}
	for f := range section.Fields() {
		if keyOf(f) != "" {
			fields = append(fields, f)
		}
	}
	sectionFields.Store(section, fields)
	return fields
}

func keyOf(f reflect.StructField) string { return f.Tag.Get("yaml") }

func joinKey(section, name string) string {
	if section == "" {
		return name
	}
	return section + "." + name
}
