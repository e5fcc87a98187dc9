// Package cachekey says when two questions are the same. The cache, its failures, the questions that
// clients share and the packed replies all take their keys from here, so that whatever sets one
// client's answer apart from another's does so in each of them. Start at [Make].
package cachekey

import (
	"encoding/binary"
	"net/netip"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/layout"
)

// A Variant is all beside the name and the type that bears on an answer.
type Variant struct {
	CD, DO    bool
	Partition uint32       // one view's replies, or one epoch's failures
	Subnet    netip.Prefix // the clients that the answer is for (RFC 7871); zero: all
}

// A Key is a table's number, a type, a name and, unless that is zero, a [Variant].
// Cache snapshots hold keys that have no variant, so the form of those cannot change.
type Key []byte

const (
	nameOffset = 3
	maxVariant = 1 + 4 + 1 + 16 // flags, partition, and the subnet's length and address
)

// A Buffer has room for any key, so that making one allocates nothing.
type Buffer [nameOffset + layout.MaxName + maxVariant]byte

// Make returns a key that lies in buf. table keeps apart the kinds of entry that share a store.
func Make[Name ~string | ~[]byte](buf *Buffer, table byte, name Name, rrtype uint16, v Variant) Key {
	key := append(append(buf[:0], table, byte(rrtype>>8), byte(rrtype)), name...)
	if !v.CD && !v.DO && v.Partition == 0 && !v.Subnet.IsValid() {
		return key
	}
	var flags byte
	if v.CD {
		flags |= 1
	}
	if v.DO {
		flags |= 2
	}
	key = binary.BigEndian.AppendUint32(append(key, flags), v.Partition)
	if !v.Subnet.IsValid() {
		return key
	}
	return appendSubnet(key, v.Subnet)
}

func appendSubnet(key Key, subnet netip.Prefix) Key {
	network := subnet.Masked().Addr()
	address := network.As16()
	return append(append(key, byte(subnet.Bits())), address[16-network.BitLen()/8:]...)
}

// Table returns the number that the key was made with.
func (k Key) Table() byte { return k[0] }

// Rest returns what follows the type: the name, and then any variant.
func (k Key) Rest() []byte { return k[nameOffset:] }

// Type returns the type that the key was made with.
func (k Key) Type() uint16 { return binary.BigEndian.Uint16(k[1:]) }

// Name returns the bytes of the name, which are the key's own. The key must have been made with a name.
func (k Key) Name() []byte { return k[nameOffset:layout.SkipName(k, nameOffset)] }

// Question returns the name and the type. The name is zero if the key holds none.
func (k Key) Question() dnswire.Question {
	name, _, _ := dnswire.CutName(k.Rest())
	return dnswire.Question{Name: name, Type: k.Type()}
}
