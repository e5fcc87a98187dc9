package config

import (
	"os"
	"path/filepath"
	"testing"
)

func TestWatchReportsEachSettledChangeOnce(t *testing.T) {
	dir := t.TempDir()
	sources := Sources{File: filepath.Join(dir, "sotto.yaml")}
	w := sources.Watch()
	for i, step := range []struct {
		file, content string
		want          bool
	}{
		{"sotto.yaml", "a", false}, {"sotto.yaml", "", false}, {"sotto.yaml", "b", true}, {"sotto.yaml", "b", false},
		{"sotto.yaml", "include: '*.yml'", true}, {"other", "a", false},
		{"a.yml", "access: {allow: file:nets}", true}, {"nets", "mistake", true}, {"nets", "::1", true}, {"nets", "", false},
		{"sotto.yaml", "", false}, {"nets", "::2", false},
	} {
		if err := os.WriteFile(filepath.Join(dir, step.file), []byte(step.content), 0o600); err != nil {
			t.Fatal(err)
		}
		if i == 0 {
			_, _ = Load(sources)
		}
		first, second := w.Changed(), w.Changed()
		if first || second != step.want {
			t.Errorf("step %d, %s with %q: changed is %t, then %t", i, step.file, step.content, first, second)
		}
		if second {
			_, _ = Load(sources) // one that fails counts too
		}
	}
}
