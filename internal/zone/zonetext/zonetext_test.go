package zonetext

import (
	"fmt"
	"strings"
	"testing"
)

// outline gives each entry as its line and fields, with > in front if it is indented and ! if marked.
func outline(text string) (string, error) {
	var entries []string
	for e, err := range Entries(text) {
		if err != nil {
			return "", fmt.Errorf("%d: %w", e.Line, err)
		}
		entry := fmt.Sprint(e.Line, ":", strings.Join(e.Fields, "|"))
		if e.Indented {
			entry = ">" + entry
		}
		if e.Marked {
			entry = "!" + entry
		}
		entries = append(entries, entry)
	}
	return strings.Join(entries, " "), nil
}

func TestEntries(t *testing.T) {
	for text, want := range map[string]string{
		"; comment\n\na A 1 ; more\n\tA 2": "3:a|A|1 >4:A|2",
		"a SOA (1 ; serial\n 2)\nb A 3":    "1:a|SOA|1|2 3:b|A|3",
		`a TXT "x ; (y" z\ \" é`:           `1:a|TXT|"x ; (y"|z\ \"|é`,
		`;covert a TYPE61440 \# 0`:         `!1:a|TYPE61440|\#|0`,
		";covert records come last":        "",
	} {
		if got, err := outline(text); got != want || err != nil {
			t.Errorf("%q: got %s, %v; want %s", text, got, err, want)
		}
	}
}

func TestErrorsNameTheLineAndTheCause(t *testing.T) {
	for line, want := range map[string]string{
		"a (\n1":                        "never closed",
		"a )":                           "never opened",
		"a TXT \"x\ny\"":                "quotation mark",
		"a \\\nb":                       "backslash",
		"a \\\r\nb":                     "backslash",
		"a \\\rb":                       "backslash",
		"é A 1":                         "xn--",
		"a TXT “x”":                     "curly quote",
		"a \x1b":                        "control character",
		"a \xe9":                        "not UTF-8",
		strings.Repeat("a", maxEntry+1): "limit of 1 MiB",
	} {
		if _, err := outline("\n" + line); err == nil || !strings.HasPrefix(err.Error(), "2: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q on line 2", line, err, want)
		}
	}
}
