package history

// This file adds queries. The caller of each method has the store's turn.

import (
	"database/sql"
	"net/netip"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/sys/printable"
)

// flush writes what is queued.
func (s *Store) flush() {
	b := s.queue.take()
	if s.settings.Load().Keep == 0 {
		s.close()
		return
	}
	err := s.change(func(tx *sql.Tx) error { return s.insert(tx, b) })
	if err == nil {
		s.written.Add(uint64(len(b.queries)))
	} else {
		s.queue.dropped.Add(uint64(len(b.queries)))
	}
	if err != nil || len(b.queries) > 0 { // to have written nothing shows nothing
		s.noteFault(err)
	}
}

// change goes on in a new file if the old one proves to be damaged.
func (s *Store) change(work func(*sql.Tx) error) error {
	err := s.transact(writing, work)
	if isDamage(err) {
		return s.transact(writing, work)
	}
	return err
}

// noteFault logs a failure to write when it begins and when it ends.
func (s *Store) noteFault(err error) {
	if err == nil {
		if s.fault.Swap(nil) != nil {
			s.log.Info("can save the history again")
		}
	} else if s.fault.Swap(&err) == nil {
		s.log.Error("cannot save the history; state-dir must be a writable folder with room to spare", zap.Error(err))
	}
}

func (s *Store) insert(tx *sql.Tx, b batch) error {
	first, err := openSpan(tx)
	if err != nil {
		return err
	}
	insert, err := tx.Prepare(`INSERT INTO queries VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`)
	if err != nil {
		return err
	}
	defer insert.Close()
	devices := map[netip.Addr]string{} // finding a name takes locks and system calls
	for _, q := range b.queries {
		if _, known := devices[q.Client]; !known {
			devices[q.Client] = s.nameOf(q.Client)
		}
		rcode, reason := "dropped", ""
		if q.Rcode != NoReply {
			rcode = dnswire.RcodeString(q.Rcode)
		}
		if q.Reason != nil {
			reason = q.Reason.Error()
		}
		_, err := insert.Exec(q.Time.UnixMilli(), string(q.Result), q.Client.String(), devices[q.Client],
			dnswire.Name(b.names[q.nameStart:q.nameEnd]).String(), dnswire.TypeString(q.Type), rcode, q.View, q.List, q.Rule, reason, q.Wait.Microseconds())
		if err != nil {
			return err
		}
	}
	last, err := openSpan(tx)
	for span := first; span < last && err == nil; span++ {
		err = saveSpan(tx, span)
	}
	return err
}

// nameOf has no tab or line end, which would break a span's lines.
func (s *Store) nameOf(client netip.Addr) string { return printable.Line(s.deviceName(client)) }
