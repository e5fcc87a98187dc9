// Package compatibility holds the program to the list of what scripts and settings may rely on. Each
// file describes one part of the program as it is now, in lines of that list.
package compatibility

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const (
	projectRoot = "../.."
	listing     = "docs/program.txt"
)

func TestTheProgramOffersWhatItPromises(t *testing.T) {
	offered := description{T: t, lines: map[string]bool{}}
	offered.commands()
	offered.settings()
	running := startResolver(t)
	offered.adminRoutes(running)
	offered.controlRoutes(running)
	offered.dohRoutes(running)
	offered.siteJSON(running)
	offered.queryJSON()
	offered.metrics(running)
	offered.authAdmin(running)

	text, err := os.ReadFile(filepath.Join(projectRoot, listing))
	check(t, err)
	promised := slices.DeleteFunc(strings.Split(string(text), "\n"), func(line string) bool { return line == "" || line[0] == '#' })
	for _, line := range promised {
		if !offered.lines[line] {
			t.Errorf("users may rely on this, and it has gone or changed: %s", line)
		}
	}
	for _, line := range slices.Sorted(maps.Keys(offered.lines)) {
		if !slices.Contains(promised, line) {
			t.Errorf("take this out, or promise it in %s: %s", listing, line)
		}
	}
}

// A description is a set of lines in the form of the listing.
type description struct {
	*testing.T
	lines map[string]bool
}

func (d description) addf(format string, args ...any) { d.lines[fmt.Sprintf(format, args...)] = true }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
