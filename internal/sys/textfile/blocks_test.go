package textfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"
)

func readInBlocks(t *rapid.T, path string, limit int64) (string, error) {
	blocks, err := OpenBlocks(path, limit)
	if err != nil {
		return "", err
	}
	defer blocks.Close()
	for text := ""; ; {
		block, err := blocks.Next()
		switch {
		case errors.Is(err, io.EOF):
			return text, nil
		case err != nil:
			return "", err
		case text != "" && !strings.HasSuffix(text, "\n"):
			t.Fatalf("a block ends inside a line, after %d bytes", len(text))
		}
		text += block
	}
}

// The odd pieces lie around the end of the first block.
func TestBlocksAgreeWithRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	pieces := rapid.SampledFrom([]string{"\n", "\r\n", "\r\n", "\r", "a", "é", "\n\ufeffb", "\n<html>", "\n{\\rtf"})
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.SampledFrom([]string{"a\n", "a\n", "a\r\n", "\ufeffa\n", "aa", "<html>"}).Draw(t, "start")
		text += strings.Repeat("x", rapid.SampledFrom([]int{0, blockSize - 8, blockSize - 8, 2*blockSize - 8}).Draw(t, "size"))
		text += strings.Join(rapid.SliceOfN(pieces, 0, 12).Draw(t, "pieces"), "")
		text += rapid.SampledFrom([]string{"", "", "end", "\x00"}).Draw(t, "end")
		if rapid.Bool().Draw(t, "UTF-16") {
			text, _ = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
			text += rapid.SampledFrom([]string{"", "", "a"}).Draw(t, "half")
		}
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		const limit = 3 * blockSize
		want, wantErr := Read(path, limit)
		got, err := readInBlocks(t, path, limit)
		if got != string(want) || (err == nil) != (wantErr == nil) || len(text)%2 == 0 && fmt.Sprint(err) != fmt.Sprint(wantErr) {
			t.Fatalf("got %d bytes and %v, want %d and %v", len(got), err, len(want), wantErr)
		}
	})
}
