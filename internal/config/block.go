package config

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/policy/blocklist"
)

// Block holds the names and answers that are refused to clients.
type Block struct {
	Lists          []List         `yaml:"lists" short:"source" is:"source" most:"1000"`
	Allow          []string       `yaml:"allow" is:"name source"` // see [IsSource]
	Deny           []dnswire.Name `yaml:"deny"`
	Rules          []string       `yaml:"rules"` // the lines of one more list
	Refresh        time.Duration  `yaml:"refresh" min:"1s"`
	SafeSearch     bool           `yaml:"safe-search"`
	Canaries       bool           `yaml:"canaries"`
	SelfAllow      bool           `yaml:"self-allow"`
	Rebinding      bool           `yaml:"rebinding"`
	RebindingAllow []dnswire.Name `yaml:"rebinding-allow"`
}

// A List is a blocklist.
type List struct {
	Source     string `yaml:"source" is:"source" required:"true"`
	Subdomains bool   `yaml:"subdomains"` // its plain names cover the names below them
}

// IsSource reports whether an item of block.allow is the path or URL of a list. If not, it is a name
// as [dnswire.Name.String] spells it.
func IsSource(allowed string) bool {
	return filepath.IsAbs(allowed) || strings.Contains(allowed, "://")
}

// listEndings are those of files, and are no top-level domains.
var listEndings = []string{".txt", ".list", ".lst", ".conf", ".hosts", ".csv", ".rpz"}

// LooksLikeFile reports whether block.allow and block.deny would not take the text for a name.
func LooksLikeFile(text string) bool {
	text = strings.TrimSuffix(text, ".")
	isReverse := strings.HasSuffix(text, ".arpa") // which may have a slash (RFC 2317)
	hasFolder := strings.Contains(text, "/") && !isReverse || filepath.IsAbs(text) || strings.HasPrefix(filepath.ToSlash(text), "./")
	return hasFolder || slices.Contains(listEndings, strings.ToLower(filepath.Ext(text)))
}

// parseNameOrSource goes by the look of the text, so that a misspelt file is an error. A file that is
// named after a domain is more likely that domain's zone.
func parseNameOrSource(text, dir string) (string, error) {
	info, err := os.Stat(filepath.Join(dir, text))
	if LooksLikeFile(text) || err == nil && info.Mode().IsRegular() && !strings.Contains(text, ".") {
		return parseString(text, "source", dir)
	}
	name, err := parseName(text)
	return name.String(), err
}

func checkDenied(f *findings, key string, names []dnswire.Name) {
	for i, name := range names {
		if LooksLikeFile(name.String()) {
			f.addf(itemKey(key, i), "this takes names; a file of them goes under lists")
		}
	}
}

func checkRules(f *findings, key string, lines []string) {
	for i, err := range blocklist.CheckRules(lines) {
		f.addf(itemKey(key, i), "%.80q: %v", lines[i], err)
	}
}
