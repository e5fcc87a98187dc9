package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func page(t testing.TB, path string) string {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// examples returns the YAML of the whole manual, but for the page on sotto auth.
func examples(t testing.TB) (texts []string) {
	pages, _ := filepath.Glob("../../docs/*.md")
	for _, page := range append(pages, "../../README.md") {
		if filepath.Base(page) != "auth.md" {
			texts = append(texts, examplesIn(t, page)...)
		}
	}
	if len(texts) == 0 {
		t.Fatal("the manual has no examples")
	}
	return texts
}

func examplesIn(t testing.TB, path string) (texts []string) {
	for _, m := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(page(t, path), -1) {
		texts = append(texts, m[1])
	}
	return texts
}

func TestReferenceListsEverySettingWithItsDefault(t *testing.T) {
	if lacking := undocumented(t, "configuration.md"); len(lacking) > 0 {
		t.Errorf("docs/configuration.md lacks %v", lacking)
	}
}

func TestThePageOfLimitsListsEveryLimitWithItsDefault(t *testing.T) {
	for _, key := range undocumented(t, "limits.md") {
		if strings.HasPrefix(key, "limits.") {
			t.Errorf("docs/limits.md lacks %s", key)
		}
	}
}

// undocumented checks a page's rows of settings and defaults, and returns the settings that have none.
func undocumented(t *testing.T, name string) []string {
	keys := allKeys("", reflect.TypeFor[Config]())
	lacking := slices.DeleteFunc(slices.Clone(keys), func(key string) bool {
		return slices.ContainsFunc(keys, func(other string) bool { return strings.HasPrefix(other, key+".") })
	})
	for _, row := range regexp.MustCompile("(?m)^\\| `([a-z][^`]*)` \\| ([^|]*) \\| .* \\|$").FindAllStringSubmatch(page(t, "../../docs/"+name), -1) {
		key, value := row[1], row[2]
		i := slices.Index(lacking, key)
		if i < 0 {
			t.Errorf("%s is not a setting, or has two rows", key)
			continue
		}
		lacking = slices.Delete(lacking, i, i+1)
		if !strings.HasPrefix(value, "`") {
			continue // words, for a default that depends on something
		}
		c, err := Load(Sources{Set: []string{key + "=" + strings.Trim(value, "`")}})
		if err != nil || !sameSettings(c, Default()) {
			t.Errorf("the default of %s is not %s (%v)", key, value, err)
		}
	}
	return lacking
}

func TestTheManualsExamplesLoadWithoutWarnings(t *testing.T) {
	for _, text := range examples(t) {
		if c, err := parse(text); err != nil {
			t.Errorf("%s\n%v", text, err)
		} else if warnings := c.Warnings(); len(warnings) > 0 {
			t.Errorf("%s\n%v", text, warnings)
		}
	}
}
