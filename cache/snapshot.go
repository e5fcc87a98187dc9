package cache

import (
	"bufio"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/sottodns/sotto/internal/wire/cachekey"
	"github.com/sottodns/sotto/internal/wire/lease"
	"github.com/sottodns/sotto/internal/wire/store"
)

// A snapshot is a line that names the format and its version, the SHA-256 of the caller's settings,
// and blocks of entries, the last of which is empty. A block is its length and its CRC-32, both in
// four little-endian bytes, then the entries: the lease's start and TTL in four bytes each, a key and a value.
const (
	snapshotMagic = "sotto cache snapshot 1\n"
	blockSize     = 256 << 10
)

var le = binary.LittleEndian

// ErrOtherSettings says that a snapshot is sound, but holds what was learnt under other settings.
var ErrOtherSettings = errors.New("the snapshot was made under other settings")

var errDamaged = errors.New("the snapshot is damaged")

// Save writes the answers, delegations and servers' keys to w. settings stands for all that they
// depend on, such as trust anchors and forwarders. Answers for subnets are left out.
func (c *Cache) Save(w io.Writer, settings string) error {
	out := bufio.NewWriter(w) // keeps the first error for Flush
	digest := sha256.Sum256([]byte(settings))
	_, _ = out.Write(append([]byte(snapshotMagic), digest[:]...))
	write := func(block []byte) {
		_, _ = out.Write(le.AppendUint32(le.AppendUint32(nil, uint32(len(block))), crc32.ChecksumIEEE(block)))
		_, _ = out.Write(block)
	}
	var block, value encoder
	for e := range c.store.All() {
		if e.Key.Table() > serverKeyTable {
			continue
		}
		if len(block) > blockSize {
			write(block)
			block = block[:0]
		}
		value = value[:0].fullValue(e)
		block = encoder(le.AppendUint32(le.AppendUint32(block, e.Lease.Start), e.Lease.TTL)).bytes(e.Key).bytes(value)
	}
	if len(block) > 0 {
		write(block)
	}
	write(nil)
	return out.Flush()
}

// Load adds the entries of a snapshot, which expire when they would have. If the snapshot is
// damaged, the entries before the damage have been added by the time that Load says so.
func (c *Cache) Load(r io.Reader, settings string) error {
	head := make([]byte, len(snapshotMagic)+sha256.Size)
	if _, err := io.ReadFull(r, head); err != nil || string(head[:len(snapshotMagic)]) != snapshotMagic {
		return errors.New("not a cache snapshot of a version that this sotto reads")
	}
	if [sha256.Size]byte(head[len(snapshotMagic):]) != sha256.Sum256([]byte(settings)) {
		return ErrOtherSettings
	}
	for {
		block, err := readBlock(r)
		if err != nil || len(block) == 0 {
			return err
		}
		for d := (decoder{rest: block}); len(d.rest) > 0; {
			times, key, value := d.take(8), d.bytes(), d.bytes()
			if d.bad || !c.restore(key, value, lease.Lease{Start: le.Uint32(times), TTL: le.Uint32(times[4:])}) {
				return errDamaged
			}
		}
	}
}

func readBlock(r io.Reader) ([]byte, error) {
	var head [8]byte
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return nil, fmt.Errorf("%w: %w", errDamaged, err)
	}
	size := le.Uint32(head[:])
	if size > blockSize+2*store.MaxEntry {
		return nil, errDamaged
	}
	block := make([]byte, size)
	if _, err := io.ReadFull(r, block); err != nil || crc32.ChecksumIEEE(block) != le.Uint32(head[4:]) {
		return nil, errDamaged
	}
	return block, nil
}

// restore adds one entry if it is well formed. An answer is screened as [Cache.Put] screens it.
func (c *Cache) restore(key cachekey.Key, value []byte, l lease.Lease) bool {
	if len(key) < 4 || key.Table() > serverKeyTable {
		return false
	}
	d, q := decoder{rest: value}, key.Question()
	switch {
	case key.Table() == serverKeyTable:
		d.list()
	case len(key.Rest()) != len(q.Name):
		return false
	case key.Table() == delegationTable:
		d.delegation(q.Name)
	default:
		a := d.answer(q, 0)
		if d.bad || !coherent(a) {
			return false
		}
		c.putAnswer(answers, a, l, nil)
		return true
	}
	if !d.bad && len(key) <= len(cachekey.Buffer{}) {
		c.store.Put(store.Entry{Key: key, Value: value, Lease: l}, nil)
	}
	return !d.bad
}
