package importer

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/sottodns/sotto/internal/sys/textfile"
)

// maxIncludes bounds the files that one configuration may read.
const maxIncludes = 10_000

var (
	unboundNames   = regexp.MustCompile(`(?m)^[ \t]*(server|remote-control|(forward|stub|auth|local)-zone|local-data|include-toplevel):|^[ \t]*include:[^\n#]*(\.conf|\*["']?\s*$)`)
	unboundKeyword = regexp.MustCompile(`^[a-z][a-z0-9_-]{0,60}:`)

	// Of the first kinds of clause there is one, however often it is opened.
	singleClauses   = strings.Fields("server remote-control cachedb dnstap dnscrypt python dynlib ipset")
	repeatedClauses = strings.Fields("forward-zone stub-zone auth-zone view rpz")

	// arguments is for the options that take more than one.
	arguments = map[string]int{
		"access-control": 2, "access-control-tag": 2, "access-control-view": 2, "access-control-tag-action": 3, "access-control-tag-data": 3,
		"interface-action": 2, "interface-tag": 2, "interface-view": 2, "interface-tag-action": 3, "interface-tag-data": 3,
		"local-zone": 2, "local-zone-tag": 2, "local-zone-override": 3, "response-ip": 2, "response-ip-data": 2, "response-ip-tag": 2,
		"ratelimit-for-domain": 2, "ratelimit-below-domain": 2, "tcp-connection-limit": 2, "edns-client-string": 2,
		"wait-limit-netblock": 2, "wait-limit-cookie-netblock": 2,
	}
	formerNames = map[string]string{
		"ip-address": "interface", "master": "primary", "forward-ssl-upstream": "forward-tls-upstream", "stub-ssl-upstream": "stub-tls-upstream",
		"ssl-upstream": "tls-upstream", "ssl-service-key": "tls-service-key", "ssl-service-pem": "tls-service-pem", "ssl-port": "tls-port",
		"ssl-cert-bundle": "tls-cert-bundle", "additional-ssl-port": "tls-additional-port", "tls-additional-ports": "tls-additional-port",
	}
)

// An option is one "name: arguments" of Unbound's. It has as many arguments as its name calls for.
type option struct {
	place, name string
	args        []string
	taken       bool // it has been carried, or has its note
}

// String is for a note. An option that may hold a secret must not be given to one.
func (o *option) String() string { return o.place + ": " + o.name + ": " + strings.Join(o.args, " ") }

// value returns the first argument, which is empty if the option was not given.
func (o *option) value() string {
	if o == nil {
		return ""
	}
	return o.args[0]
}

// A clause is a heading such as "forward-zone:", and its options in order.
type clause struct {
	kind, place string
	options     []*option
}

// all takes every option of a name. One whose value is "" says that there is none.
func (c *clause) all(name string) (found []*option) {
	for _, o := range c.options {
		if o.name == name {
			o.taken, found = true, append(found, o)
		}
	}
	return slices.DeleteFunc(found, func(o *option) bool { return o.value() == "" })
}

// last takes an option of which the last counts. It returns nil if there is none.
func (c *clause) last(name string) *option {
	if found := c.all(name); len(found) > 0 {
		return found[len(found)-1]
	}
	return nil
}

func (c *clause) yes(name string) bool { return c.last(name).value() == "yes" }
func (c *clause) no(name string) bool  { return c.last(name).value() == "no" }

// An unboundConf is unbound.conf and all that it includes.
type unboundConf struct {
	clauses           []*clause
	home              string // the first file's folder
	directory, chroot string // as far as the files have been read

	current     *clause
	reading     []string // the files that are being read
	files, size int
}

func (u *unboundConf) each(kind string) []*clause {
	return slices.DeleteFunc(slices.Clone(u.clauses), func(c *clause) bool { return c.kind != kind })
}

// single returns a clause of which there is one, empty if the files have none.
func (u *unboundConf) single(kind string) *clause {
	if found := u.each(kind); len(found) > 0 {
		return found[0]
	}
	u.clauses = append(u.clauses, &clause{kind: kind})
	return u.clauses[len(u.clauses)-1]
}

// parse reads one file. Unbound's grammar knows no lines: a keyword says how many words follow it.
func (u *unboundConf) parse(d *draft, path, text string) error {
	u.reading = append(u.reading, path)
	defer func() { u.reading = u.reading[:len(u.reading)-1] }()
	s := scanner{rest: text, line: 1}
	for s.skipBlanks() {
		place := fmt.Sprintf("%s:%d", filepath.Base(path), s.line)
		keyword := unboundKeyword.FindString(s.rest[:min(len(s.rest), 64)])
		if keyword == "" {
			return s.errorf(place, `expected one of Unbound's keywords, with its colon; see what unbound-checkconf says`)
		}
		s.rest = s.rest[len(keyword):]
		name := strings.TrimSuffix(keyword, ":")
		switch {
		case slices.Contains(singleClauses, name):
			u.current = u.single(name)
		case slices.Contains(repeatedClauses, name):
			u.current = &clause{kind: name, place: place}
			u.clauses = append(u.clauses, u.current)
		default:
			args, ok := s.words(max(arguments[name], 1))
			if !ok {
				return s.errorf(place, name+" lacks a value, or a quote that ends it")
			}
			if err := u.add(d, &option{place: place, name: name, args: args}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (u *unboundConf) add(d *draft, o *option) error {
	if name, ok := formerNames[o.name]; ok {
		o.name = name
	}
	switch o.name {
	case "include", "include-toplevel":
		return u.include(d, o)
	case "directory":
		u.directory = o.value()
	case "chroot":
		u.chroot = o.value()
	}
	if u.current == nil { // a fragment that is meant to be included under "server:"
		u.current = u.single("server")
	}
	u.current.options = append(u.current.options, o)
	return nil
}

func (u *unboundConf) include(d *draft, o *option) error {
	paths := u.find(d, o)
	if len(paths) == 0 {
		d.skip(o.String(), "there is no such file here; if there was one, copy it beside the first and import again")
	}
	for _, path := range paths {
		text, err := textfile.Read(path, MaxSize)
		u.files, u.size = u.files+1, u.size+len(text)
		switch {
		case slices.Contains(u.reading, path):
			return fmt.Errorf("%s: %s includes itself", o.place, path)
		case u.files > maxIncludes || u.size > MaxSize:
			return fmt.Errorf("%s: more than %d files or %d MiB are included", o.place, maxIncludes, MaxSize>>20)
		case err != nil:
			d.skipIf(o.String(), err)
		case o.name == "include-toplevel":
			u.current = nil
		}
		if err := u.parse(d, path, string(text)); err != nil {
			return err
		}
	}
	return nil
}

// find returns the files that an option's path or pattern stands for, by their whole paths. Unbound counts
// a path from its directory, and within its chroot. The files may since have been copied elsewhere, and
// then those beside the first come before this host's own.
func (u *unboundConf) find(d *draft, o *option) []string {
	path := o.value()
	if !filepath.IsAbs(path) && filepath.IsAbs(u.directory) {
		path = filepath.Join(u.directory, path)
	}
	if !filepath.IsAbs(path) {
		return glob(u.home, path)
	}
	for _, old := range []string{"/etc/unbound", "/usr/local/etc/unbound", "/var/unbound/etc", u.directory} {
		rest, within := strings.CutPrefix(path, filepath.Clean(old)+"/")
		if found := glob(u.home, rest); within && len(found) > 0 && !slices.Equal(found, glob("/", path)) {
			d.changed("the files in "+old, "those in "+u.home+" were taken for them")
			return found
		}
	}
	if found := glob(u.chroot, path); u.chroot != "" && len(found) > 0 {
		return found
	}
	return glob("/", path)
}

var (
	wildcard = regexp.MustCompile(`[*?[\\]`)
	braces   = regexp.MustCompile(`\{[^{}]*\}`)
)

// glob matches as Unbound does: with one pair of braces, and without hidden files.
func glob(dir, pattern string) (paths []string) {
	choices, at := []string{""}, []int{0, 0}
	if found := braces.FindStringIndex(pattern); found != nil {
		choices, at = strings.Split(pattern[found[0]+1:found[1]-1], ","), found
	}
	for _, choice := range choices {
		matches, _ := filepath.Glob(filepath.Join(wildcard.ReplaceAllString(dir, `\$0`), pattern[:at[0]]+choice+pattern[at[1]:])) // a bad pattern matches nothing
		paths = append(paths, matches...)
	}
	return slices.DeleteFunc(paths, func(path string) bool {
		info, err := os.Stat(path)
		hidden := strings.HasPrefix(filepath.Base(path), ".") && !strings.HasPrefix(filepath.Base(pattern), ".")
		return hidden || err == nil && !info.Mode().IsRegular()
	})
}

type scanner struct {
	rest string
	line int
}

// errorf prefers a cause that the reader of the line cannot see.
func (s *scanner) errorf(place, problem string) error {
	line, _, _ := strings.Cut(s.rest, "\n")
	if err := textfile.Stray(line); err != nil {
		return fmt.Errorf("%s: %w", place, err)
	}
	return fmt.Errorf("%s: %s", place, problem)
}

// skipBlanks passes over comments too, and reports whether anything is left.
func (s *scanner) skipBlanks() bool {
	for inComment := false; s.rest != ""; s.rest = s.rest[1:] {
		switch c := s.rest[0]; {
		case c == '\n':
			s.line, inComment = s.line+1, false
		case c == '#':
			inComment = true
		case !inComment && c != ' ' && c != '\t':
			return true
		}
	}
	return false
}

// words reads n words, and any more on the same line that are no keyword: a newer Unbound may have options
// of which [arguments] does not know.
func (s *scanner) words(n int) (words []string, ok bool) {
	for line := s.line; s.skipBlanks(); line = s.line {
		if len(words) >= n && (s.line != line || unboundKeyword.MatchString(s.rest[:min(len(s.rest), 64)])) {
			break
		}
		word, ok := s.word()
		if !ok {
			return nil, false
		}
		words = append(words, word)
	}
	return words, len(words) >= n
}

// word keeps a backslash, which is for whatever reads the word, such as the parser of records.
func (s *scanner) word() (word string, ok bool) {
	start, ends := 0, " \t\n\"'"
	if c := s.rest[0]; c == '"' || c == '\'' {
		start, ends = 1, "\n"+string(c)
	}
	end := start
	for end < len(s.rest) && strings.IndexByte(ends, s.rest[end]) < 0 {
		if s.rest[end] == '\\' && end+1 < len(s.rest) && s.rest[end+1] != '\n' {
			end++
		}
		end++
	}
	word = s.rest[start:end]
	if start == 1 && (end == len(s.rest) || s.rest[end] == '\n') || start == 0 && textfile.Stray(word) != nil {
		return "", false
	}
	s.rest = s.rest[end+start:]
	return word, true
}
