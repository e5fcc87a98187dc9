package envelope

import (
	"bytes"
	"crypto/sha256"
	"fmt"

	"github.com/sottodns/sotto/dnsenc"
	"github.com/sottodns/sotto/internal/sys/sharded"
)

// maxSecrets bounds the secrets remembered for one key. Each takes about a kilobyte. The oldest goes
// first, which suits clients that change their encapsulation every minute.
const maxSecrets = 8192

// LoadKeys reads key files, and checks that no two keys share an identifier.
func LoadKeys(paths []string) ([]*dnsenc.PrivateKey, error) {
	var keys []*dnsenc.PrivateKey
	seen := map[uint32]string{}
	for _, path := range paths {
		k, err := dnsenc.ReadKeyFile(path)
		if err != nil {
			return nil, err
		}
		if other, ok := seen[k.NSK().ID]; ok {
			return nil, fmt.Errorf("%s and %s both have the key identifier %d: remove one from key-files", other, path, k.NSK().ID)
		}
		keys, seen[k.NSK().ID] = append(keys, k), path
	}
	return keys, nil
}

// A keyring holds keys by identifier. It never changes.
type keyring map[uint32]*key

type key struct {
	*dnsenc.PrivateKey
	cost    int
	secrets *sharded.LRU[[sha256.Size]byte, *dnsenc.Secret]
}

func (r keyring) replace(keys []*dnsenc.PrivateKey) *keyring {
	next := keyring{}
	for _, private := range keys {
		nsk := private.NSK()
		k := r[nsk.ID]
		if k == nil || !bytes.Equal(k.NSK().RDATA(), nsk.RDATA()) {
			k = &key{private, costOf(nsk.Scheme), sharded.NewLRU[[sha256.Size]byte, *dnsenc.Secret](maxSecrets)}
		}
		next[nsk.ID] = k
	}
	return &next
}

// digest names an envelope's encapsulation in a fixed size.
func (k *key) digest(e *dnsenc.Envelope) [sha256.Size]byte {
	return sha256.Sum256(e.Encapsulation(k.NSK()))
}
