// Package cookie makes and checks server cookies (RFC 7873), in the form that servers of several makes
// can share (RFC 9018). It reads no clock. Start at [Secret.Make].
package cookie

import (
	"crypto/rand"
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/dchest/siphash"

	"github.com/sottodns/sotto/internal/sys/textfile"
)

// The sizes of the client's part, and of a whole cookie that is made here.
const (
	ClientLen = 8
	Len       = ClientLen + 16
)

const (
	// How old a server cookie may be, and how far ahead of this host's clock (RFC 9018 §4.3).
	life, skew = 3600, 300

	maxSecrets = 4 // each may cost a forged query a hash
)

// A Secret makes server cookies. They let a client tell this server's replies from forged ones,
// and show that its own address is not forged. Each reply has a new one.
type Secret [2]uint64

// Format shows nothing of the secret, whatever the verb.
func (Secret) Format(f fmt.State, _ rune) { fmt.Fprint(f, "cookie secret") }

func secretOf(b []byte) Secret {
	return Secret{binary.LittleEndian.Uint64(b), binary.LittleEndian.Uint64(b[8:])}
}

// NewSecret returns a random secret.
func NewSecret() Secret {
	var b [16]byte
	_, _ = rand.Read(b[:]) // never fails
	return secretOf(b[:])
}

// ReadSecrets reads a file with a secret on each line. No error repeats a line.
func ReadSecrets(path string) (secrets []Secret, err error) {
	const form = `32 hexadecimal digits, as from "openssl rand -hex 16"`
	text, err := textfile.Read(path, 64<<10)
	if err != nil {
		return nil, err
	}
	for i, line := range strings.Split(string(text), "\n") {
		line, _, _ = strings.Cut(line, "#")
		line = strings.TrimSpace(line)
		if line == "" {
			continue
		}
		b, err := hex.DecodeString(line)
		if err != nil || len(b) != 16 {
			return nil, fmt.Errorf("%s:%d: expected one secret of %s", path, i+1, form)
		}
		secrets = append(secrets, secretOf(b))
	}
	if n := len(secrets); n == 0 || n > maxSecrets {
		return nil, fmt.Errorf("%s holds %d secrets; write from 1 to %d, each on a line as %s", path, n, maxSecrets, form)
	}
	return secrets, nil
}

// Make returns the client's part followed by the server's, in the form of RFC 9018 §4.
func (secret Secret) Make(client []byte, addr netip.Addr, now time.Time) (b [Len]byte) {
	const version = 1
	copy(b[:], client)
	b[ClientLen] = version
	binary.BigEndian.PutUint32(b[ClientLen+4:], uint32(now.Unix()))
	secret.sign(&b, addr)
	return b
}

// sign ends a cookie with the hash of its other fields and the address.
func (secret Secret) sign(cookie *[Len]byte, addr netip.Addr) {
	const hashed = Len - 8
	var b [hashed + 16]byte
	copy(b[:], cookie[:hashed])
	ip := addr.As16()
	n := copy(b[hashed:], ip[16-addr.BitLen()/8:])
	binary.LittleEndian.PutUint64(cookie[hashed:], siphash.Hash(secret[0], secret[1], b[:hashed+n]))
}

// verifies reports whether the secret made a cookie for addr, lately.
func (secret Secret) verifies(cookie []byte, addr netip.Addr, now time.Time) bool {
	if len(cookie) != Len {
		return false
	}
	age := int32(uint32(now.Unix()) - binary.BigEndian.Uint32(cookie[ClientLen+4:])) // serial numbers
	want := [Len]byte(cookie)
	secret.sign(&want, addr)
	return -skew <= age && age <= life && subtle.ConstantTimeCompare(cookie, want[:]) == 1
}

// WellFormed reports whether an option has the size of a cookie (RFC 7873 §5.2.2).
func WellFormed(given []byte) bool {
	return len(given) == ClientLen || 16 <= len(given) && len(given) <= 40
}

// Valid accepts the cookies of every secret, so that a fleet can roll over (RFC 9018 §5).
func Valid(secrets []Secret, given []byte, addr netip.Addr, now time.Time) bool {
	for _, secret := range secrets {
		if secret.verifies(given, addr, now) {
			return true
		}
	}
	return false
}
