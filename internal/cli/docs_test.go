package cli

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"
)

var project = os.DirFS("../..")

func projectFile(t *testing.T, name string) string {
	t.Helper()
	text, err := fs.ReadFile(project, name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func projectFiles(t *testing.T, suffix string) (names []string) {
	err := fs.WalkDir(project, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && (entry.Name() == ".git" || entry.Name() == "testdata") {
			return fs.SkipDir
		}
		if strings.HasSuffix(name, suffix) {
			names = append(names, name)
		}
		return err
	})
	if err != nil || len(names) == 0 {
		t.Fatalf("found no %s file: %v", suffix, err)
	}
	return names
}

// captures returns the first group of each match.
func captures(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

func TestEveryCommandIsInTheReference(t *testing.T) {
	check := func(parent *cobra.Command, page, prefix string) {
		for _, cmd := range parent.Commands() {
			if !cmd.Hidden && !strings.Contains(projectFile(t, page), "\n| `"+prefix+cmd.Name()) {
				t.Errorf("%s has no row for %s", page, cmd.CommandPath())
			}
		}
	}
	root := NewRoot()
	check(root, "docs/commands.md", "sotto ")
	ctl, _, err := root.Find([]string{"ctl"})
	if err != nil {
		t.Fatal(err)
	}
	check(ctl, "docs/operating.md", "")
}

func TestTheManualsCommandsAndFlagsExist(t *testing.T) {
	for _, page := range projectFiles(t, ".md") {
		for _, line := range captures("(?m)(?:^|`)(?:sudo |bin/)?sotto ([a-z][^`#|>&\n]*)", strings.Join(captures("(?s)(```sh\n.*?```|`sotto [^`]*`)", projectFile(t, page)), "\n")) {
			cmd, args, err := NewRoot().Find(strings.Fields(line))
			if err != nil || !cmd.HasParent() {
				t.Errorf("%s: there is no command `sotto %s`", page, line)
				continue
			}
			cmd.InitDefaultHelpFlag()
			for _, flag := range captures(`(?:^| )--([a-z0-9-]+)`, strings.Join(args, " ")) {
				if cmd.Flag(flag) == nil {
					t.Errorf("%s: %s has no flag --%s", page, cmd.CommandPath(), flag)
				}
			}
		}
	}
}

func TestEveryExtendedErrorHasItsRemedy(t *testing.T) {
	letters := func(name string) string { return strings.ToLower(strings.ReplaceAll(name, " ", "")) }
	codes := map[string]uint16{ // the constants that are not spelt as their codes' names are
		"dnsbogus": dns.ExtendedErrorCodeDNSBogus, "unsupportednsec3itervalue": dns.ExtendedErrorCodeUnsupportedNSEC3IterValue,
	}
	for code, name := range dns.ExtendedErrorCodeToString {
		codes[letters(name)] = code
	}
	var used []string
	for _, file := range projectFiles(t, ".go") {
		if strings.HasSuffix(file, "_test.go") {
			continue
		}
		for _, constant := range captures(`\bdns\.ExtendedErrorCode(\w+)`, projectFile(t, file)) {
			if code, ok := codes[letters(constant)]; ok {
				used = append(used, strconv.Itoa(int(code)))
			} else if constant != "ToString" {
				t.Errorf("%s: the number of ExtendedErrorCode%s is not known here", file, constant)
			}
		}
	}
	set := func(list []string) []string { return slices.Compact(slices.Sorted(slices.Values(list))) }
	if documented := captures(`(?m)^\| (\d+) \|`, projectFile(t, "docs/errors.md")); !slices.Equal(set(used), set(documented)) {
		t.Errorf("sotto gives codes %v, and docs/errors.md explains %v", set(used), set(documented))
	}
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	punctuation, code := regexp.MustCompile(`[^a-z0-9 _-]`), regexp.MustCompile("(?s)```.*?```")
	anchorOf := func(heading string) string {
		return strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading), ""), " ", "-")
	}
	for _, page := range projectFiles(t, ".md") {
		for _, link := range captures(`\]\(([^:) ]+)\)`, code.ReplaceAllString(projectFile(t, page), "")) {
			name, anchor, _ := strings.Cut(link, "#")
			target := page
			if name != "" {
				target = path.Join(path.Dir(page), name)
			}
			if _, err := fs.Stat(project, target); err != nil {
				t.Errorf("%s links to %s: %v", page, link, err)
			} else if anchor != "" && !slices.ContainsFunc(captures(`(?m)^#+ (.*)`, projectFile(t, target)), func(h string) bool { return anchorOf(h) == anchor }) {
				t.Errorf("%s links to %s, which has no such heading", page, link)
			}
		}
	}
}

// A new feature's words must take the place of others, or the manual soon is too long to be read.
func TestTheManualStaysShort(t *testing.T) {
	const most = 30_000
	words := 0
	for _, page := range projectFiles(t, ".md") {
		if page == "README.md" || path.Dir(page) == "docs" {
			words += len(strings.Fields(projectFile(t, page)))
		}
	}
	if words > most {
		t.Errorf("README.md and docs/*.md have %d words, and may have %d", words, most)
	}
}
