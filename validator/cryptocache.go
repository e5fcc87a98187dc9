package validator

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/sys/sharded"
	"github.com/sottodns/sotto/internal/wire/algorithm"
)

const (
	smallKeyEntries  = 4096
	largeKeyEntries  = 128 // a parsed ML-DSA key takes tens of kilobytes
	largeKeyBytes    = 1024
	signatureEntries = 16384
)

// A cryptoCache holds parsed keys, and signatures that have verified. It holds nothing about trust or
// time, so its entries never expire.
type cryptoCache struct {
	smallKeys, largeKeys *sharded.LRU[string, algorithm.Verifier] // by DNSKEY RDATA
	verified             *sharded.LRU[fingerprint, struct{}]
}

// A fingerprint stands for a key, some data and a signature.
type fingerprint [sha256.Size]byte

func newCryptoCache() *cryptoCache {
	return &cryptoCache{
		smallKeys: sharded.NewLRU[string, algorithm.Verifier](smallKeyEntries),
		largeKeys: sharded.NewLRU[string, algorithm.Verifier](largeKeyEntries),
		verified:  sharded.NewLRU[fingerprint, struct{}](signatureEntries),
	}
}

func (c *cryptoCache) verifier(k *key) (algorithm.Verifier, error) {
	keys, rdata := c.smallKeys, string(k.rdata)
	if len(rdata) > largeKeyBytes {
		keys = c.largeKeys
	}
	if verify, ok := keys.Get(rdata); ok {
		return verify, nil
	}
	verify, err := k.algorithm.Verifier(k.Public)
	if err == nil {
		keys.Add(rdata, verify)
	}
	return verify, err
}

// signatureRecurs reports whether sets of this type come with many different answers. Other signatures are
// seen once in a TTL, and would only push these out.
func signatureRecurs(rrtype uint16) bool {
	switch rrtype {
	case dns.TypeDNSKEY, dns.TypeDS, dns.TypeNSEC, dns.TypeNSEC3, dns.TypeSOA:
		return true
	}
	return false
}

func fingerprintOf(key, data, signature []byte) (f fingerprint) {
	h := sha256.New()
	var length [4]byte
	for _, part := range [...][]byte{key, data, signature} {
		binary.BigEndian.PutUint32(length[:], uint32(len(part)))
		h.Write(length[:])
		h.Write(part)
	}
	h.Sum(f[:0])
	return f
}
