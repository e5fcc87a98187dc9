package blocklist

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"time"

	"github.com/sottodns/sotto/internal/net/download"
	"github.com/sottodns/sotto/internal/sys/statefile"
	"github.com/sottodns/sotto/internal/sys/textfile"
)

// A saved copy is this line, with the SHA-256 of the text, and then the text of the list. The time
// of the download is the time of the file.
const savedHeader = "# sotto blocklist 1 %x\n"

// The text may begin with this line. To a release that doesn't know it, it is one of the list's comments.
const editionLine = "# sotto edition %q %q\n"

var savedFormat = statefile.Format{Holds: "a blocklist", Mark: "# sotto blocklist ", Version: 1}

// savedPath names the copy by a hash, which keeps the URL's secrets off the disk.
func (l *list) savedPath() string {
	if l.config.StateDir == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(l.source))
	return filepath.Join(l.config.StateDir, "blocklists", fmt.Sprintf("%x.txt", sum[:16]))
}

func (l *list) save(text []byte, e download.Edition) {
	var first []byte
	if e != (download.Edition{}) {
		first = fmt.Appendf(nil, editionLine, e.Tag, e.Modified)
	}
	sum := sha256.New()
	sum.Write(first)
	sum.Write(text)
	_ = l.saved.Save(func(w io.Writer) error { // it is in the log
		if _, err := fmt.Fprintf(w, savedHeader+"%s", sum.Sum(nil), first); err != nil {
			return err
		}
		_, err := w.Write(text)
		return err
	})
}

func (l *list) restore(path string, downloaded time.Time) error {
	text, err := readSaved(path)
	if err != nil {
		return err
	}
	next := snapshot{updated: downloaded}
	first, rest, _ := bytes.Cut(text, []byte("\n"))
	var e download.Edition
	if _, err := fmt.Sscanf(string(first)+"\n", editionLine, &e.Tag, &e.Modified); err == nil {
		text, next.edition = rest, e
	}
	return l.install(text, next, nil)
}

func readSaved(path string) ([]byte, error) {
	raw, err := textfile.ReadBytes(path, 2*maxSize)
	if err != nil {
		return nil, err
	}
	_, text, _ := bytes.Cut(raw, []byte("\n"))
	if !bytes.HasPrefix(raw, fmt.Appendf(nil, savedHeader, sha256.Sum256(text))) {
		return nil, errors.New("its checksum is wrong")
	}
	return text, nil
}
