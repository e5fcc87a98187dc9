package authority

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/atomicfile"
	"github.com/sottodns/sotto/internal/sys/statefile"
	"github.com/sottodns/sotto/internal/zone"
)

// Every zone file that the server writes begins and ends with these lines. The rest is an ordinary
// zone file, which people may edit. The checksum on the last line only tells whether they have, and the
// fingerprint, which version they began with.
const (
	formatMark = "; Written by sotto auth, format "
	banner     = formatMark + "1. The next update or transfer replaces this file.\n"
	baseMark   = "; Fingerprint: "
	lastLine   = "; End of what sotto auth wrote."
	trailer    = lastLine + " SHA-256: %x\n"
)

var writtenFormat = statefile.Format{Holds: "the zone", Mark: formatMark, Version: 1}

// A zoneFile holds a whole zone, but for the changes that are pending in its journal.
type zoneFile struct {
	path  string
	seen  fs.FileInfo     // as last read or written
	state *statefile.File // set once the zone is in service
}

// target returns the path without symbolic links.
func (f *zoneFile) target() string {
	if target, err := filepath.EvalSymlinks(f.path); err == nil {
		return target
	}
	return f.path
}

type fileContent struct {
	data *zone.Zone
	info fs.FileInfo
	base uint64 // the fingerprint that the server wrote in it, or zero
}

func (f *zoneFile) read(origin dnswire.Name, covert dnswire.Covert) (c fileContent, err error) {
	info, statErr := os.Stat(f.path) // first, so that an edit during the reading counts as a change
	ours, err := writtenFormat.Check(f.path)
	if err != nil {
		return c, err
	}
	if ours {
		m, err := readMarks(f.path)
		if err != nil {
			return c, err
		}
		if !m.whole { // it might otherwise load as a smaller zone
			return c, fmt.Errorf("%s was cut short, since it lacks the line %q: restore it from a backup, or add that line to take it as it is", f.path, lastLine)
		}
		c.base = m.base
	}
	c.info = info
	c.data, err = zone.Load(f.path, origin, covert)
	return c, cmp.Or(err, statErr)
}

// marks are what the server's own lines say of a file.
type marks struct {
	whole    bool // it has the last line
	unedited bool // it is empty, or just as the server wrote it
	base     uint64
}

func readMarks(path string) (m marks, err error) {
	file, err := os.Open(path)
	if err != nil {
		return m, err
	}
	defer file.Close()
	m.unedited = true
	lines, sum := bufio.NewReaderSize(file, 64<<10), sha256.New()
	for {
		line, err := lines.ReadSlice('\n')
		if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, bufio.ErrBufferFull) {
			return m, err
		}
		if len(line) == 0 {
			return m, nil
		}
		last := bytes.Contains(line, []byte(lastLine))
		m.whole, m.unedited = m.whole || last, last && string(line) == fmt.Sprintf(trailer, sum.Sum(nil))
		if digits, ok := bytes.CutPrefix(line, []byte(baseMark)); ok {
			m.base, _ = strconv.ParseUint(string(bytes.TrimSpace(digits)), 16, 64)
		}
		sum.Write(line)
	}
}

// edited reports whether someone else has changed the file.
func (f *zoneFile) edited() bool {
	info, err := os.Stat(f.path)
	return err == nil && f.seen != nil &&
		(!os.SameFile(info, f.seen) || !info.ModTime().Equal(f.seen.ModTime()) || info.Size() != f.seen.Size())
}

// replace returns once the new file would survive a power cut. ready, unless it is nil, has the last word before
// the new file takes the place of the old.
func (f *zoneFile) replace(ctx context.Context, z *zone.Zone, ready func() error) error {
	path := f.target()
	var written fs.FileInfo
	fill := func(w io.Writer) (err error) {
		if err := writeMarked(cancellable{ctx, w}, z); err != nil {
			return err
		}
		written, err = atomicfile.Flush(w) // now, to leave as little time as can be for an edit to go unseen
		if err != nil || ready == nil {
			return err
		}
		return ready()
	}
	err := backUpEditedFile(path)
	switch {
	case err != nil:
	case z.HasCovert():
		err = atomicfile.ReplacePrivate(path, fill)
	default:
		err = atomicfile.Replace(path, 0o600, fill)
	}
	if err == nil {
		f.seen = written
	}
	return err
}

func writeMarked(w io.Writer, z *zone.Zone) error {
	sum := sha256.New()
	body := io.MultiWriter(w, sum)
	if _, err := fmt.Fprintf(body, "%s%s%016x\n", banner, baseMark, z.Fingerprint()); err != nil {
		return err
	}
	if err := z.Write(body); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, trailer, sum.Sum(nil))
	return err
}

// A cancellable writer fails once its context has ended.
type cancellable struct {
	ctx context.Context
	w   io.Writer
}

func (c cancellable) Write(p []byte) (int, error) {
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	return c.w.Write(p)
}

// backUpEditedFile keeps a copy of a file that a person wrote or changed, for its comments and directives.
// The first such copy stays for good, and the second name holds the latest.
func backUpEditedFile(path string) error {
	m, err := readMarks(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil || m.unedited:
		return err
	}
	backup := path + ".orig"
	if _, err := os.Lstat(backup); err == nil {
		backup = path + ".edited"
	}
	return atomicfile.ReplacePrivate(backup, func(w io.Writer) error {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		_, err = io.Copy(w, file)
		return err
	})
}
