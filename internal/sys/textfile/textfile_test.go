package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var savedForms = map[string]string{
	"plain":             "ab\né\n",
	"mark and CRLF":     "\ufeffab\r\né\r\n",
	"CR":                "ab\ré\r",
	"two files joined":  "\ufeffab\n\ufeffé\n",
	"UTF-16LE":          "\xff\xfea\x00b\x00\r\x00\n\x00\xe9\x00\n\x00",
	"UTF-16BE":          "\xfe\xff\x00a\x00b\x00\n\x00\xe9\x00\n",
	"UTF-16BE, no mark": "\x00a\x00b\x00\n\x00\xe9\x00\n",
	"UTF-16LE, no mark": "a\x00b\x00\n\x00\xe9\x00\n\x00",
}

func TestSavedFormsGiveOneText(t *testing.T) {
	for name, raw := range savedForms {
		if got, err := Decode([]byte(raw)); err != nil || string(got) != "ab\né\n" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestReadNamesTheCause(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "f")
	if _, err := Read(path, 8); !errors.Is(err, os.ErrNotExist) || strings.Count(err.Error(), path) != 1 {
		t.Errorf("a missing file: %v", err)
	}
	if text, err := Read(os.DevNull, 8); len(text) > 0 || err != nil {
		t.Errorf("the null device: %q, %v", text, err)
	}
	if _, err := Read(dir, 8); err == nil || !strings.Contains(err.Error(), "folder") {
		t.Errorf("a folder: %v", err)
	}
	for raw, want := range map[string]string{
		"12345678": "", "123456789": "limit of 8 bytes", "a\rb\r\nc\x00": "line 3 holds a NUL", "\x1f\x8b\x08": "gzip", "\xff\xfea": "middle of a character",
		"\n<html>": "web page", "<p>a</p>": "web page", "<html>\x00": "web page", "<a": "", `{\rtf1`: "rich text", "\x30\x82\x01": "DER",
	} {
		if err := os.WriteFile(path, []byte(raw), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Read(path, 8); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", raw, err, want)
		}
	}
}

func TestNoPEMBlockIsPassedOver(t *testing.T) {
	const block = "-----BEGIN X-----\nAAAA\n-----END X-----\n"
	path := filepath.Join(t.TempDir(), "f")
	for text, want := range map[string]string{
		"subject=a\n" + block + strings.ReplaceAll("\n"+block, "\n", "\u00a0\n  "): block + block,
		strings.TrimSpace(block) + "\ufeff" + block:                                block + block,
		block + strings.Replace(block, "AAAA", "AAA", 1) + block:                   "f:4: the PEM block",
		block + block[:25]: "f:4: the PEM block",
		"AAAA":             "PEM form",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := ReadPEM(path); string(got) != want && !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, raw := range savedForms {
		f.Add([]byte(raw))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		before := bytes.Clone(raw)
		text, _ := Decode(raw)
		if !bytes.Equal(raw, before) || bytes.ContainsAny(text, "\r\x00") || bytes.HasPrefix(text, []byte("\ufeff")) {
			t.Errorf("%q gives %q", before, text)
		}
	})
}
