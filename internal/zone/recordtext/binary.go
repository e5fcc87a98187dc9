package recordtext

import (
	"crypto/sha1"
	"encoding/base32"
	"encoding/base64"
	"encoding/hex"
	"strings"

	"github.com/miekg/dns"
)

var base32Hex = base32.HexEncoding.WithPadding(base32.NoPadding)

// putHex appends the bytes of text that must not be empty.
func (p *Parser) putHex(text string) bool {
	var err error
	p.out, err = hex.AppendDecode(p.out, []byte(text))
	return err == nil && text != ""
}

func hexRest(p *Parser) bool { return p.putHex(p.rest()) }

func base64Rest(p *Parser) bool {
	var err error
	p.out, err = base64.StdEncoding.AppendDecode(p.out, []byte(p.rest()))
	return err == nil && p.last != ""
}

// skipDash takes the dash that stands for no bytes, if that is next.
func (p *Parser) skipDash() bool { return p.peek() == "-" && p.next() != "" }

func base64OrDash(p *Parser) bool { return p.skipDash() || base64Rest(p) }

func salt(p *Parser) bool {
	return p.withLength(func(p *Parser) bool { return p.skipDash() || p.putHex(p.next()) })
}

// hashedName reads an NSEC3 record's next owner, whose length depends on the hash (RFC 5155 §3.3).
func hashedName(p *Parser) bool {
	return p.withLength(func(p *Parser) bool {
		text, start := strings.ToUpper(p.next()), len(p.out)
		var err error
		p.out, err = base32Hex.AppendDecode(p.out, []byte(text))
		size := len(p.out) - start
		if err != nil || text == "" || base32Hex.EncodedLen(size) != len(text) { // it passes over digits that make up no byte
			return false
		}
		return p.out[0] != dns.SHA1 || size == sha1.Size || p.refuse("hash algorithm 1 gives 20 bytes, which is 32 digits")
	})
}

// nsapAddress reads RFC 1706 §7.
func nsapAddress(p *Parser) bool {
	digits, ok := strings.CutPrefix(strings.ToLower(p.next()), "0x")
	return ok && p.putHex(strings.ReplaceAll(digits, ".", ""))
}
