package recordtext

import (
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"
)

// The fields that are numbers. Where BIND's mnemonic differs from IANA's, both are known.
var (
	number8  = number[uint8](1, nil)
	number16 = number[uint8](2, nil)
	number32 = number[uint8](4, nil)

	algorithm = number(1, joined(dns.StringToAlgorithm, map[string]uint8{
		"DELETE": 0, "ECC": 4, "NSEC3DSA": 6, "NSEC3RSASHA1": 7, "ECCGOST": 12, "ECDSA256": 13, "ECDSA384": 14,
		"SM2SM3": 17, "ECC-GOST12": 23,
	}))
	digestType      = number(1, map[string]uint8{"SHA-1": 1, "SHA1": 1, "SHA-256": 2, "SHA256": 2, "GOST": 3, "SHA-384": 4, "SHA384": 4})
	hashAlgorithm   = number(1, map[string]uint8{"SHA-1": 1})
	keyProtocol     = number(1, map[string]uint8{"NONE": 0, "TLS": 1, "EMAIL": 2, "DNSSEC": 3, "IPSEC": 4, "ALL": 255})
	certificateType = number(2, joined(dns.StringToCertType, map[string]uint16{"IPKIX": 4}))
	syncScheme      = number(1, map[string]uint8{"NOTIFY": 1})
)

// number returns the reader of a field of so many bytes, which is written in decimal or as a mnemonic.
func number[N uint8 | uint16](size int, mnemonics map[string]N) func(*Parser) bool {
	return func(p *Parser) bool {
		text := p.next()
		if n, err := strconv.ParseUint(text, 10, 8*size); err == nil {
			p.put(n, size)
			return true
		}
		n, ok := mnemonics[strings.ToUpper(text)]
		p.put(uint64(n), size)
		return ok
	}
}

// put appends a number in network order.
func (p *Parser) put(n uint64, size int) {
	for i := size - 1; i >= 0; i-- {
		p.out = append(p.out, byte(n>>(8*i)))
	}
}

// keyFlagBits has the mnemonics of RFC 2535 §7.1 that are not reserved, and BIND's for the later flags.
var keyFlagBits = map[string]uint64{
	"NOCONF": 0x4000, "NOAUTH": 0x8000, "NOKEY": 0xC000, "USER": 0, "ZONE": 0x100, "HOST": 0x200, "REVOKE": 0x80, "KSK": 1,
}

// keyFlags reads a number, or mnemonics as in ZONE|KSK.
func keyFlags(p *Parser) bool {
	if text := p.peek(); text == "" || isDigit(text[0]) {
		return number16(p)
	}
	var flags uint64
	for word := range strings.SplitSeq(strings.ToUpper(p.next()), "|") {
		bits, ok := keyFlagBits[word]
		if !ok {
			return false
		}
		flags |= bits
	}
	p.put(flags, 2)
	return true
}

// signatureTime reads a date or a count of seconds (RFC 4034 §3.2). The field wraps in 2106.
func signatureTime(p *Parser) bool {
	const layout = "20060102150405"
	if len(p.peek()) != len(layout) {
		return number32(p)
	}
	t, err := time.Parse(layout, p.next())
	p.put(uint64(t.Unix()), 4)
	return err == nil
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
