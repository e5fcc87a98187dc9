package sharedcache

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/sottodns/sotto/dnswire"
)

// The fleet's negative anchors are one sealed value: the latest change for each zone, removals included, as
// JSON. Every instance keeps those changes too, takes only later ones from the store, and writes back what
// the store lacks. So an old value that is put back undoes nothing, and a lost one, or a write that
// another has overtaken, is made good within a second.
const (
	// MaxAnchorChanges is how many zones the value has room for.
	MaxAnchorChanges = 1000
	maxAnchorsValue  = 4 << 20 // enough if every byte of each name and reason has to be escaped
	anchorsBlock     = 512
	// AnchorMemory is for how long a change is remembered. It outlasts any anchor that the change has ended.
	AnchorMemory = 7*24*time.Hour + time.Hour
)

// An AnchorChange adds a negative trust anchor, or removes it.
type AnchorChange struct {
	Zone   dnswire.Name `json:"zone"`
	At     time.Time    `json:"at"`
	Until  time.Time    `json:"until,omitzero"` // zero for a removal
	Reason string       `json:"reason,omitempty"`

	// Failed is the last question in the zone to fail validation before the anchor was added, if any.
	Failed dnswire.Question `json:"failed,omitzero"`
}

// Supersedes reports whether c counts in place of another change to its zone. Of two at the same moment,
// the one that ends sooner does.
func (c AnchorChange) Supersedes(other AnchorChange) bool {
	return cmp.Or(c.At.Compare(other.At), other.Until.Compare(c.Until)) > 0
}

// MergeAnchors takes in the changes that the store holds, and returns all that the instance knows the
// fleet to have made, [MaxAnchorChanges] at most.
type MergeAnchors func(stored []AnchorChange) (known []AnchorChange)

// storedAnchors is the value as it was last read.
type storedAnchors struct {
	mu      sync.Mutex // held during a read
	head    []byte     // its first bytes, which differ at each write
	changes []AnchorChange
}

// Fleet names the fleet, without giving its secret away.
func (s *Store) Fleet() string { return s.anchorsKey() }

func (s *Store) anchorsKey() string { return s.secret.key("negative anchors") }

// SyncAnchors brings the store and the instance up to date with each other. [Store.Run] does so each second.
func (s *Store) SyncAnchors(ctx context.Context, merge MergeAnchors) error {
	client := s.client.Load()
	if client == nil {
		return errNotConnected
	}
	stored, err := s.readAnchors(ctx, *client)
	if err != nil {
		return s.redact(err)
	}
	known := merge(stored)
	if !addsTo(stored, known) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	command := (*client).B().Set().Key(s.anchorsKey()).Value(valkey.BinaryString(s.sealAnchors(known))).Ex(AnchorMemory).Build()
	if err := (*client).Do(ctx, command).Error(); err != nil {
		return s.redact(err)
	}
	return nil
}

// followAnchors begins with short waits, so that an instance which has just connected learns of the anchors at once.
func (s *Store) followAnchors(ctx context.Context, merge MergeAnchors) {
	for wait := firstRetry; ctx.Err() == nil; wait = min(2*wait, pollEvery) {
		_ = s.SyncAnchors(ctx, merge) // monitor tells of a store that fails
		select {
		case <-ctx.Done():
		case <-time.After(wait):
		}
	}
}

// addsTo reports whether some known change is later than the stored one for its zone.
func addsTo(stored, known []AnchorChange) bool {
	latest := make(map[dnswire.Name]AnchorChange, len(stored))
	for _, c := range stored {
		latest[c.Zone] = c
	}
	return slices.ContainsFunc(known, func(c AnchorChange) bool { return c.Supersedes(latest[c.Zone]) })
}

func (s *Store) readAnchors(ctx context.Context, client valkey.Client) ([]AnchorChange, error) {
	s.anchors.mu.Lock()
	defer s.anchors.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	read := func(size int64) ([]byte, error) {
		return valueOf(client.Do(ctx, client.B().Getrange().Key(s.anchorsKey()).Start(0).End(size-1).Build()))
	}
	head, err := read(sealOverhead)
	if err != nil || bytes.Equal(head, s.anchors.head) {
		return s.anchors.changes, err
	}
	value, err := read(maxAnchorsValue)
	if err != nil {
		return nil, err
	}
	s.anchors.head, s.anchors.changes = bytes.Clone(value[:min(len(value), sealOverhead)]), s.openAnchors(value)
	return s.anchors.changes, nil
}

func (s *Store) sealAnchors(changes []AnchorChange) []byte {
	plain, _ := json.Marshal(changes) // their names and times have come from JSON or from the clock
	padding := bytes.Repeat([]byte(" "), -len(plain)&(anchorsBlock-1))
	return s.secret.seal(s.anchorsKey(), append(plain, padding...))
}

// openAnchors takes a value that is not the fleet's own for an empty one.
func (s *Store) openAnchors(value []byte) (changes []AnchorChange) {
	plain, ok := s.secret.open(s.anchorsKey(), value)
	if !ok || json.Unmarshal(plain, &changes) != nil || len(changes) > MaxAnchorChanges {
		return nil
	}
	return slices.DeleteFunc(changes, func(c AnchorChange) bool { return c.Zone == "" })
}
