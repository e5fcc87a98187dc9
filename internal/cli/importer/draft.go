package importer

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/config"
)

// A draft is the new settings while they are being gathered. In its methods, "what" says where in the
// source a value came from, for the note that it may need.
type draft struct {
	product  string
	path     string   // of the input
	settings settings // those that are set at once; finish adds the rest
	notes    orderedSet[Note]

	records orderedSet[string]
	types   map[dnswire.Name][]uint16 // of each owner's records
	routes  routes

	everyone  filter // applies in every view
	top       filter // for the clients that are in no view
	views     []*view
	viewNames orderedSet[string]
	ruleFrom  map[string]string // where each rule came from
}

func newDraft() *draft {
	return &draft{settings: settings{}, types: map[dnswire.Name][]uint16{}, routes: newRoutes(), ruleFrom: map[string]string{}}
}

// settings holds values by their dotted keys.
type settings map[string]any

// setList leaves out a list that is empty.
func setList[T any](s settings, key string, items []T) {
	if len(items) > 0 {
		s[key] = items
	}
}

// MarshalYAML nests the keys in their sections.
func (s settings) MarshalYAML() (any, error) {
	nested := map[string]any{}
	for key, value := range s {
		section, rest, found := strings.Cut(key, ".")
		if !found {
			nested[key] = value
			continue
		}
		if nested[section] == nil {
			nested[section] = settings{}
		}
		nested[section].(settings)[rest] = value
	}
	return nested, nil
}

func (s settings) encode() ([]byte, error) {
	var text bytes.Buffer
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	err := errors.Join(encoder.Encode(s), encoder.Close())
	return text.Bytes(), err
}

// errorPlace begins the errors of [load]. It is a line of a file that the user has never seen.
var errorPlace = regexp.MustCompile(`(?m)^sotto\.yaml:\d+: `)

// check returns what sotto would say against the settings.
func (s settings) check() error {
	text, err := s.encode()
	if err != nil {
		return err
	}
	return load(text)
}

func load(text []byte) error {
	if _, err := config.Load(config.Sources{File: "sotto.yaml", Text: text}); err != nil {
		return withoutPlaces(err)
	}
	return nil
}

func withoutPlaces(err error) error { return errors.New(errorPlace.ReplaceAllString(err.Error(), "")) }

// set gives a setting a value, unless sotto would refuse that beside those that are set already.
func (d *draft) set(what, key string, value any) {
	tried := maps.Clone(d.settings)
	tried[key] = value
	if err := tried.check(); err != nil {
		d.skipIf(what, err)
		return
	}
	d.settings = tried
}

// maxComments keeps a flood of notes from making the settings too large to load.
const maxComments = 2000

func (d *draft) finish() (Result, error) {
	d.finishRoutes()
	d.finishFilters()
	setList(d.settings, "local.records", d.records.items)
	body, err := d.settings.encode()
	if err != nil {
		return Result{}, err
	}
	text := fmt.Appendf(nil, "# Made by `sotto import` from the settings of %s. What differs is listed at the end.\n%s\n", d.product, body)
	var notes, routine []Note
	for _, note := range d.notes.items {
		if note.Routine && len(routine) < maxComments {
			routine = append(routine, note)
		} else {
			notes = append(notes, note)
		}
	}
	text = appendComments(text, notes[:min(len(notes), maxComments)])
	if len(notes) > maxComments {
		text = fmt.Appendf(text, "# %d more were listed on standard error.\n", len(notes)-maxComments)
	}
	if len(routine) > 0 {
		text = appendComments(append(text, "\n# Nearly every set-up has these, and they need nothing done.\n"...), routine)
	}
	if len(text) > config.MaxFileSize {
		return Result{}, fmt.Errorf("the settings would be larger than the limit of %d MiB; if this is a blocklist, name it under block.lists", config.MaxFileSize>>20)
	}
	if err := load(text); err != nil {
		return Result{}, fmt.Errorf("the settings would not load: %w", err)
	}
	return Result{text, notes, routine}, nil
}

func appendComments(text []byte, notes []Note) []byte {
	for _, note := range notes {
		text = fmt.Appendf(text, "# %s\n", note)
	}
	return text
}
