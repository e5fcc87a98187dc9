package config

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
)

const wildcards = "*?["

// An inclusion is the reading of a file of settings and all that it includes, which count as one: their
// lists are joined, and their single values must agree.
type inclusion struct {
	given map[string]string // where each key was first given
	open  map[string]bool   // each file that has been read, by its real path; true until its includes have been too
}

// readWithIncludes reads the user's file into c. If text is not nil, it stands for the file's content.
func (d *decoder) readWithIncludes(c *Config, path string, text []byte) {
	d.inclusion = &inclusion{given: map[string]string{}, open: map[string]bool{realPath(path): true}}
	if text == nil {
		d.readFile(path)
	} else {
		d.readText(path, text)
	}
	d.followIncludes(c, path)
	d.inclusion, d.origins.file = nil, path
}

// followIncludes reads what the file that was just read includes.
func (d *decoder) followIncludes(c *Config, from string) {
	items, places := c.Include, make([]string, len(c.Include))
	for i := range items {
		places[i] = d.origins.places[itemKey("include", i)]
	}
	c.Include = nil
	for i, item := range items {
		if d.stopped() {
			return
		}
		if err := d.include(c, item, filepath.Dir(from)); err != nil {
			d.mistakes = append(d.mistakes, errorAt(places[i], itemKey("include", i), err))
		}
	}
}

func (d *decoder) include(c *Config, item, dir string) error {
	path, err := parsePath(item, dir)
	folder, name := filepath.Split(item)
	switch {
	case err != nil:
		return err
	case strings.ContainsAny(folder, "*?"):
		return fmt.Errorf("%q has a wildcard in a folder's name; give each folder an item of its own", item)
	case !strings.ContainsAny(name, wildcards) && d.inclusion.open[realPath(path)]:
		return fmt.Errorf("%s includes itself, by way of this line; remove it", path)
	case !strings.ContainsAny(name, wildcards):
		return d.includeFile(c, path)
	}
	matches, err := d.read(Input{path: filepath.Dir(path), pattern: name})
	for match := range strings.FieldsFuncSeq(string(matches), func(r rune) bool { return r == 0 }) {
		if err == nil && !d.stopped() {
			err = d.includeFile(c, match)
		}
	}
	return err
}

// includeFile passes over a file that has been read already, as when two patterns match it.
func (d *decoder) includeFile(c *Config, path string) error {
	resolved := realPath(path)
	if _, read := d.inclusion.open[resolved]; read {
		return nil
	}
	text, err := d.read(Input{path: path})
	if err != nil {
		return err
	}
	d.inclusion.open[resolved] = true
	d.readText(path, text)
	d.followIncludes(c, path)
	d.inclusion.open[resolved] = false
	return nil
}

func realPath(path string) string {
	path, _ = filepath.Abs(path)
	resolved, _ := filepath.EvalSymlinks(path) // the reading will say what is wrong
	return cmp.Or(resolved, path)
}

// earlier notes where a key is given, and returns where another file gave it first, if one did.
func (in *inclusion) earlier(key, place string) string {
	if in == nil || strings.Contains(key, "[") { // an item is one file's alone
		return ""
	}
	first := in.given[key]
	in.given[key] = cmp.Or(first, place)
	return first
}

// checkAgrees reports a single value that is no longer what another file made it.
func (d *decoder) checkAgrees(line int, s setting, before any, first string) {
	if !reflect.DeepEqual(before, s.value.Interface()) {
		d.failf(line, s.key, "has another value at %s; remove one of the two", first)
	}
}

var errIncludeOutsideFile = errors.New("works only in a file of settings; name that with -c")
