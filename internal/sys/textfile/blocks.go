package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"golang.org/x/text/encoding/unicode"
)

const blockSize = 64 << 10

// Blocks gives the text of a file as [Read] does, a block of whole lines at a time, so that a large file is
// never in memory at once.
type Blocks struct {
	path    string
	file    *file
	text    io.Reader // the file as UTF-8
	pending []byte    // what has been read beyond the last block
	lines   int       // in the blocks so far
	ended   bool
}

// OpenBlocks opens a file of at most limit bytes.
func OpenBlocks(path string, limit int64) (*Blocks, error) {
	f, err := open(path, limit)
	if err != nil {
		return nil, withPath(path, err)
	}
	raw := bufio.NewReader(f)
	b := &Blocks{path: path, file: f, text: raw, pending: make([]byte, 0, min(blockSize, f.size+bytes.MinRead))}
	start, err := raw.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		f.Close()
		return nil, withPath(path, err)
	}
	if order, isUTF16 := utf16Order(start); isUTF16 {
		b.text = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Reader(raw)
	}
	return b, nil
}

// Close closes the file.
func (b *Blocks) Close() error { return b.file.Close() }

// Next returns the next block, or [io.EOF]. Any other error begins with the path.
func (b *Blocks) Next() (string, error) {
	if b.ended {
		return "", io.EOF
	}
	end, err := b.fill()
	if err != nil {
		return "", withPath(b.path, err)
	}
	text, err := clean(b.pending[:end], b.lines)
	if err != nil {
		return "", fmt.Errorf("%s: %w", b.path, err)
	}
	block := string(text)
	b.lines += bytes.Count(text, []byte("\n"))
	b.pending = b.pending[:copy(b.pending, b.pending[end:])]
	return block, nil
}

// fill reads until it has a full block or the file ends, and returns where the last whole line ends.
func (b *Blocks) fill() (end int, err error) {
	for {
		n, err := io.ReadFull(b.text, b.pending[len(b.pending):cap(b.pending)])
		b.pending = b.pending[:len(b.pending)+n]
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			b.ended = true
			if _, plain := b.text.(*bufio.Reader); !plain && b.file.read%2 != 0 {
				return 0, errHalfCharacter
			}
			return len(b.pending), nil
		}
		if err != nil {
			return 0, err
		}
		// A carriage return at the very end may be half of a line end.
		end := 1 + bytes.LastIndexAny(bytes.TrimSuffix(b.pending, []byte("\r")), "\r\n")
		if end > 0 && len(b.pending) >= blockSize {
			return end, nil
		}
		b.pending = slices.Grow(b.pending, max(blockSize, len(b.pending)))
	}
}
