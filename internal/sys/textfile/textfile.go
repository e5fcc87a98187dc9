// Package textfile reads files that people wrote, however their editor saved them: with a
// byte-order mark, as UTF-16, with Windows or old Macintosh line ends. It knows nothing of what
// the text means.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"regexp"
	"syscall"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// pipeTime is how long the writer of a pipe may take.
const pipeTime = 30 * time.Second

// ErrMarkup is the error for a web page where text is due, which a failed download leaves behind.
var ErrMarkup = errors.New("this is a web page or XML, not plain text; fetch the raw file")

var errHalfCharacter = errors.New("UTF-16 that ends in the middle of a character; save it as UTF-8")

var markup = regexp.MustCompile(`(?is)^\s*<(!doctype|html|.*</)`)

// otherFormats are told by their first bytes.
var otherFormats = [...]struct{ magic, problem string }{
	{"\x1f\x8b", "compressed with gzip; unpack it first"},
	{"\xfd7zXZ", "compressed with xz; unpack it first"},
	{"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it first"},
	{"PK\x03\x04", "a zip archive or an office document; unpack it, or save it as plain text"},
	{`{\rtf`, "rich text; save it as plain text"},
	{"\x30\x82", "a certificate or key in binary form (DER or PKCS #12); convert it to PEM"},
}

// Read returns the text of a file of at most limit bytes, as [Decode] gives it. Errors begin with
// the path, and match [fs.ErrNotExist] and [fs.ErrPermission] where those are the cause.
func Read(path string, limit int64) ([]byte, error) {
	raw, err := ReadBytes(path, limit)
	if err != nil {
		return nil, err
	}
	text, err := Decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// ReadBytes is [Read] without the decoding.
func ReadBytes(path string, limit int64) ([]byte, error) {
	f, err := open(path, limit)
	if err != nil {
		return nil, withPath(path, err)
	}
	defer f.Close()
	buf := bytes.NewBuffer(make([]byte, 0, f.size+bytes.MinRead))
	if _, err := buf.ReadFrom(f); err != nil {
		return nil, withPath(path, err)
	}
	return buf.Bytes(), nil
}

func withPath(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("%s: %w", path, err)
}

// A file is open for reading, up to a limit.
type file struct {
	io.ReadCloser
	size, limit, read int64
	pipe              bool
}

func open(path string, limit int64) (*file, error) {
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0) // or a pipe would wait for a writer
	if err != nil {
		return nil, err
	}
	limit = min(limit, math.MaxInt/2+1) // a 32-bit machine cannot hold more
	info, err := f.Stat()
	switch {
	case err != nil:
	case info.IsDir():
		err = errors.New("this is a folder; name a file")
	case info.Mode()&fs.ModeDevice != 0 && !isNull(info):
		err = errors.New("this is a device; name a file")
	case info.Size() > limit:
		err = tooLarge(limit)
	}
	if err != nil {
		f.Close()
		return nil, err
	}
	pipe := info.Mode()&fs.ModeNamedPipe != 0
	if pipe {
		_ = f.SetReadDeadline(time.Now().Add(pipeTime)) // not every system can
	}
	return &file{ReadCloser: f, size: info.Size(), limit: limit, pipe: pipe}, nil
}

func (f *file) Read(p []byte) (int, error) {
	n, err := f.ReadCloser.Read(p)
	f.read += int64(n)
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return 0, fmt.Errorf("this is a pipe, and still open after %s; save the text in a file", pipeTime)
	case f.read > f.limit: // a pipe reports no size, and a file may grow
		return 0, tooLarge(f.limit)
	case errors.Is(err, io.EOF) && f.read == 0 && f.pipe: // it must not pass for empty settings, or an emptied list
		return 0, errors.New("this is a pipe that has no writer, or was read before; save the text in a file")
	}
	return n, err
}

func tooLarge(limit int64) error {
	return fmt.Errorf("larger than the limit of %s; check that this is the right file", formatSize(limit))
}

func isNull(device fs.FileInfo) bool {
	null, err := os.Stat(os.DevNull)
	return err == nil && os.SameFile(device, null)
}

func formatSize(n int64) string {
	units := []string{"bytes", "KiB", "MiB", "GiB"}
	for n%1024 == 0 && len(units) > 1 {
		n, units = n/1024, units[1:]
	}
	return fmt.Sprint(n, " ", units[0])
}

// Decode returns text as UTF-8 with LF line ends and no byte-order mark. The result may share
// memory with raw, which is never changed. Bytes that are not UTF-8, such as a comment in
// Latin-1, pass as they are: whether they matter depends on the format.
func Decode(raw []byte) ([]byte, error) {
	text, err := toUTF8(raw)
	if err != nil {
		return nil, err
	}
	return clean(text, 0)
}

// clean checks UTF-8 text that comes after so many lines of its file, and makes its line ends plain.
// What the start of a file shows comes first, so that the error is the same in however many blocks it is read.
func clean(text []byte, linesBefore int) ([]byte, error) {
	for _, format := range otherFormats {
		if linesBefore == 0 && bytes.HasPrefix(text, []byte(format.magic)) {
			return nil, errors.New(format.problem)
		}
	}
	text = bytes.TrimLeft(text, "\ufeff")
	if linesBefore == 0 && markup.Match(text[:min(len(text), 4096)]) {
		return nil, ErrMarkup
	}
	if bytes.IndexByte(text, '\r') >= 0 {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	if i := bytes.IndexByte(text, 0); i >= 0 {
		return nil, fmt.Errorf("not text, since line %d holds a NUL byte; save it as UTF-8", linesBefore+1+bytes.Count(text[:i], []byte("\n")))
	}
	// Joining files leaves the marks of the later ones at the start of a line.
	if mark := []byte("\n\ufeff"); bytes.Contains(text, mark) {
		text = bytes.ReplaceAll(text, mark, []byte("\n"))
	}
	return text, nil
}

// toUTF8 converts UTF-16, and returns anything else as it is, without a copy.
func toUTF8(raw []byte) ([]byte, error) {
	order, isUTF16 := utf16Order(raw)
	switch {
	case !isUTF16:
		return raw, nil
	case len(raw)%2 != 0:
		return nil, errHalfCharacter
	}
	return unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(raw)
}

// utf16Order recognises UTF-16 by its byte-order mark or, as release 0.1.0 did, by two leading ASCII
// characters. No other encoding is guessed at.
func utf16Order(raw []byte) (order unicode.Endianness, isUTF16 bool) {
	ascii := func(high, low int) bool {
		return len(raw) >= 4 && raw[high] == 0 && 0 < raw[low] && raw[low] < utf8.RuneSelf
	}
	if bytes.HasPrefix(raw, []byte("\xfe\xff")) || ascii(0, 1) && ascii(2, 3) {
		return unicode.BigEndian, true
	}
	return unicode.LittleEndian, bytes.HasPrefix(raw, []byte("\xff\xfe")) || ascii(1, 0) && ascii(3, 2)
}
