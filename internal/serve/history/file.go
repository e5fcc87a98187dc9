package history

// This file opens the database. The caller of each method has the store's turn.

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"

	"go.uber.org/zap"
	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/sottodns/sotto/internal/sys/atomicfile"
)

const (
	version       = 1 // of the schema, in SQLite's user_version
	damagedSuffix = ".damaged"
)

// Times are in milliseconds since 1970. See spans.go for the second table.
const schema = `
CREATE TABLE IF NOT EXISTS queries (
	id INTEGER PRIMARY KEY AUTOINCREMENT, time INTEGER, result TEXT, client TEXT, device TEXT, name TEXT, type TEXT,
	rcode TEXT, view TEXT, list TEXT, rule TEXT, reason TEXT, wait_microseconds INTEGER);
CREATE TABLE IF NOT EXISTS spans (id INTEGER PRIMARY KEY, oldest INTEGER, newest INTEGER, lines TEXT);`

// The file shrinks as queries go, and keeps no trace of them. A power cut may lose the latest, but breaks nothing.
const (
	filePragmas       = `PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL;`
	connectionPragmas = `_pragma=busy_timeout(1000)&_pragma=synchronous(NORMAL)&_pragma=secure_delete(ON)` +
		`&_pragma=journal_size_limit(1048576)&_pragma=temp_store(MEMORY)&_txlock=immediate`
)

// A transaction that writes says so at once, since only then does SQLite wait for another writer. After an
// upgrade in place, the old process is one for a while.
var reading, writing = &sql.TxOptions{ReadOnly: true}, &sql.TxOptions{}

// transact opens the file if need be, and commits what work has done unless that fails.
func (s *Store) transact(mode *sql.TxOptions, work func(*sql.Tx) error) error {
	path := s.settings.Load().Path
	if now, err := os.Stat(path); err != nil || !os.SameFile(now, s.dbFile) { // someone has removed or replaced it
		s.close()
	}
	var err error
	if s.db == nil {
		s.db, err = open(path)
		s.dbFile, _ = os.Stat(path) // nil is the same as no file
	}
	if err == nil {
		err = inTransaction(s.db, mode, work)
	}
	if err == nil {
		return nil
	}
	if isDamage(err) {
		s.setAside(path, err)
	}
	return fmt.Errorf("%s: %w", path, err)
}

func inTransaction(db *sql.DB, mode *sql.TxOptions, work func(*sql.Tx) error) error {
	tx, err := db.BeginTx(context.Background(), mode)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // it fails after a commit
	if err := work(tx); err != nil {
		return err
	}
	return tx.Commit()
}

func open(path string) (*sql.DB, error) {
	if err := createPrivate(path); err != nil {
		return nil, err
	}
	db, err := sql.Open("sqlite", (&url.URL{Scheme: "file", OmitHost: true, Path: path, RawQuery: connectionPragmas}).String())
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1)
	var found int
	err = db.QueryRow(`PRAGMA user_version`).Scan(&found)
	switch {
	case err == nil && found > version:
		err = fmt.Errorf("it has format %d, from a later release, and this one knows format %d: upgrade sotto, or move the file away", found, version)
	case err == nil && found == 0:
		_, err = db.Exec(fmt.Sprint(filePragmas, schema, "PRAGMA user_version = ", version))
	}
	if err != nil {
		db.Close()
		return nil, err
	}
	return db, nil
}

// createPrivate makes an empty file if there is none. SQLite gives its other files the same mode.
func createPrivate(path string) error {
	if err := atomicfile.MakeFolder(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return file.Close()
}

func (s *Store) close() {
	if s.db != nil {
		s.db.Close()
		s.db = nil
	}
}

func isDamage(err error) bool {
	e, ok := errors.AsType[*sqlite.Error](err)
	return ok && (e.Code()&0xff == sqlite3.SQLITE_CORRUPT || e.Code() == sqlite3.SQLITE_NOTADB)
}

// setAside has the history start anew.
func (s *Store) setAside(path string, why error) {
	s.close()
	aside := path + damagedSuffix
	if os.Rename(path, aside) == nil && removeFiles(path+"-wal", path+"-shm") == nil {
		s.log.Warn("starting a new history, since the old one is damaged", zap.String("aside", aside), zap.Error(why))
	}
}

func removeFiles(paths ...string) error {
	for _, path := range paths {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
