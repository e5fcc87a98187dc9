package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"slices"
	"syscall"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/atomicfile"
	"github.com/sottodns/sotto/internal/sys/statefile"
	"github.com/sottodns/sotto/internal/zone"
)

// Format is that of a journal's file: a line with the version and the zone's name, and then frames.
//
//	frame  length(4) checksum of length(4) checksum of body(4) body
//	body   cause(1) serial(4) fingerprint(8) serial(4) fingerprint(8) changes
//	       'f' count(4), which says that the zone file lacked only so many of the entries before it
var Format = statefile.Format{Holds: "the zone's journal", Mark: "sotto journal ", Version: 1}

const (
	frameHeader = 12
	entryHeader = 25
	foldMark    = 'f'

	othersAccess = 0o077 // a file that has any of it is replaced, since the next change may be covert
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A File is where a history lasts between runs. It holds no descriptor, and is not safe for concurrent use.
type File struct {
	Path   string
	Origin dnswire.Name

	// What the file was last known to be. seen is nil if it must be written anew.
	seen fs.FileInfo
	held History
}

func (f *File) firstLine() string {
	return fmt.Sprint(Format.Mark, Format.Version, " ", f.Origin, "\n")
}

// Read returns the history in the file, if there is one, and how many bytes at its end are no whole entry. That is
// what a crash leaves of an entry that was never acknowledged. Damage anywhere else is an error.
func (f *File) Read() (h History, torn int, err error) {
	info, err := os.Stat(f.Path)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENOTDIR), errors.Is(err, syscall.ENAMETOOLONG):
		return h, 0, nil
	case err != nil:
		return h, 0, err
	case !info.Mode().IsRegular():
		return h, 0, fmt.Errorf("%s is not an ordinary file", f.Path)
	}
	text, err := os.ReadFile(f.Path)
	if err != nil {
		return h, 0, err
	}
	line, frames, whole := bytes.Cut(text, []byte("\n"))
	if !whole || !bytes.HasPrefix(line, fmt.Append(nil, Format.Mark, Format.Version, " ")) {
		return h, 0, &DamageError{f.Path, 0, lastVersion(text)}
	}
	h, rest := readFrames(frames)
	switch {
	case !isTorn(rest):
		return History{}, 0, &DamageError{f.Path, len(text) - len(rest), lastVersion(rest)}
	case string(line)+"\n" != f.firstLine() && h.pending > 0:
		return History{}, 0, fmt.Errorf("%s has changes to another zone than %s", f.Path, f.Origin)
	case string(line)+"\n" != f.firstLine():
		return History{}, 0, nil // several zones may be served from one file
	case len(rest) == 0 && info.Mode().Perm()&othersAccess == 0:
		f.seen, f.held = info, h
	}
	return h, len(rest), nil
}

// A DamageError is a journal of which a part before the end cannot be read.
type DamageError struct {
	path   string
	offset int
	last   version
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("%s is damaged at byte %d", e.path, e.offset)
}

// Spares reports whether z is the version at which the journal ends, so that only history is lost.
func (e *DamageError) Spares(z *zone.Zone) bool { return e.last == versionOf(z) }

// lastVersion returns where the entries in damaged text lead, or zero if the last of them is unsound too.
func lastVersion(text []byte) (last version) {
	for len(text) > 0 {
		body, size := cutFrame(text)
		if e, ok := parseEntry(body); ok {
			last = e.to
		} else if body == nil {
			last = version{}
		}
		text = text[max(size, 1):]
	}
	return last
}

// readFrames stops at the first frame that is unsound.
func readFrames(frames []byte) (h History, rest []byte) {
	for {
		body, size := cutFrame(frames)
		if len(body) == 5 && body[0] == foldMark && int(binary.BigEndian.Uint32(body[1:])) <= len(h.entries) {
			h = h.Folded(int(binary.BigEndian.Uint32(body[1:])))
		} else if e, ok := parseEntry(body); ok && (h.Empty() || e.from == h.last()) {
			h = h.With(e)
		} else {
			return h, frames
		}
		frames = frames[size:]
	}
}

// cutFrame returns the body of the frame at the start of b, or nil, and the frame's size, or zero if even that is unsound.
func cutFrame(b []byte) (body []byte, size int) {
	if len(b) < frameHeader || crc32.Checksum(b[:4], castagnoli) != binary.BigEndian.Uint32(b[4:]) {
		return nil, 0
	}
	size = int(min(frameHeader+uint64(binary.BigEndian.Uint32(b)), uint64(len(b))))
	body = b[frameHeader:size:size]
	if len(body) == 0 || crc32.Checksum(body, castagnoli) != binary.BigEndian.Uint32(b[8:]) {
		return nil, size
	}
	return body, size
}

// isTorn reports whether there is no sound frame in the end of a file.
func isTorn(rest []byte) bool {
	for len(rest) > 0 {
		body, size := cutFrame(rest)
		if body != nil {
			return false
		}
		rest = rest[max(size, 1):]
	}
	return true
}

func parseEntry(body []byte) (e Entry, ok bool) {
	if len(body) < entryHeader || !slices.Contains([]Cause{Update, Transfer, Edit, gap}, Cause(body[0])) {
		return e, false
	}
	at := func(off int) version {
		return version{binary.BigEndian.Uint32(body[off:]), binary.BigEndian.Uint64(body[off+4:])}
	}
	e, ok = Entry{Cause(body[0]), at(1), at(13), bytes.Clone(body[entryHeader:])}, true
	for rest := e.changes; ok && len(rest) > 0; {
		_, rest, ok = cutChange(rest)
	}
	return e, ok
}

func (e Entry) size() int { return frameHeader + entryHeader + len(e.changes) }

func appendFrame(b, body []byte) []byte {
	b = binary.BigEndian.AppendUint32(b, uint32(len(body)))
	b = binary.BigEndian.AppendUint32(b, crc32.Checksum(b[len(b)-4:], castagnoli))
	return append(binary.BigEndian.AppendUint32(b, crc32.Checksum(body, castagnoli)), body...)
}

// appendFrames gives what makes h out of a file that holds its first part.
func appendFrames(b []byte, held, h History) []byte {
	entries := h.entries[len(held.entries):]
	for _, e := range entries {
		body := []byte{byte(e.cause)}
		for _, v := range []version{e.from, e.to} {
			body = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(body, v.serial), v.fingerprint)
		}
		b = appendFrame(b, append(body, e.changes...))
	}
	if h.pending != held.pending+len(entries) {
		b = appendFrame(b, binary.BigEndian.AppendUint32([]byte{foldMark}, uint32(h.pending)))
	}
	return b
}

// Save returns once the history would survive a power cut. It appends to the file if that holds the first part
// of it, and otherwise replaces the file, with one that only its owner can read.
func (f *File) Save(h History) (err error) {
	if f.holdsStartOf(h) {
		err = f.append(appendFrames(nil, f.held, h))
	} else {
		f.seen = nil
		err = atomicfile.ReplacePrivate(f.Path, atomicfile.Bytes(appendFrames([]byte(f.firstLine()), History{}, h)))
	}
	if err == nil {
		f.held = h
		f.seen, _ = os.Stat(f.Path) // or else the next save writes it anew
	}
	return err
}

func (f *File) holdsStartOf(h History) bool {
	info, err := os.Stat(f.Path)
	n := len(f.held.entries)
	return err == nil && f.seen != nil && os.SameFile(info, f.seen) && info.Size() == f.seen.Size() && info.Mode() == f.seen.Mode() &&
		0 < n && n <= len(h.entries) && h.entries[0].from == f.held.entries[0].from && h.entries[n-1].to == f.held.last() &&
		h.size-f.held.size == h.Folded(len(h.entries)-n).pendingBytes
}

func (f *File) append(frames []byte) error {
	if len(frames) == 0 {
		return nil
	}
	file, err := os.OpenFile(f.Path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return atomicfile.Explain(f.Path, err)
	}
	defer file.Close() // Sync has told of any loss
	_, err = file.Write(frames)
	if err == nil {
		err = file.Sync()
	}
	if err != nil {
		_ = file.Truncate(f.seen.Size()) // if this fails too, the size makes the next save replace the file
	}
	return atomicfile.Explain(f.Path, err)
}
