// Package question reads a question as a person types it.
package question

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/miekg/dns"
	"golang.org/x/net/idna"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/zone"
)

// nameAndType tells a type by its lack of a dot, since the first label of a service's name may have spaces.
var nameAndType = regexp.MustCompile(`^\s*(\S*[^\s\\])\s+(?:(?i:IN)\s+)?([^\s.]+)\s*$`)

// Parse reads a name and a type, which may be empty. An address stands for its reverse name, and a URL
// or HOST:PORT for its host. A type may also follow the name in the first argument, and then wins.
func Parse(name, rrtype string) (q dnswire.Question, err error) {
	if match := nameAndType.FindStringSubmatch(name); match != nil {
		name, rrtype = match[1], match[2]
	}
	if !strings.Contains(name, `\`) { // an escape may be of a space
		name = strings.TrimSpace(name)
	}
	name, err = hostOf(name)
	if err != nil {
		return q, err
	}
	if addr, notAddress := netip.ParseAddr(name); notAddress == nil {
		q = dnswire.Question{Name: dnswire.Name(layout.ReverseName(addr)), Type: dns.TypePTR}
	} else {
		q.Type = dns.TypeA
		q.Name, err = ParseName(name)
	}
	if err != nil || rrtype == "" {
		return q, err
	}
	q.Type, err = parseType(rrtype)
	return q, err
}

// ParseClient reads the address of the client that a question is asked as. It is zero for no text.
func ParseClient(text string) (netip.Addr, error) {
	text = strings.TrimSpace(text)
	addr, err := netip.ParseAddr(text)
	if err != nil && text != "" {
		return addr, fmt.Errorf("%q is not a client's address; write one such as 192.168.1.20", text)
	}
	return addr.Unmap().WithZone(""), nil
}

// bareURL is a host with a dot and then more of a URL, or any host and a port.
var bareURL = regexp.MustCompile(`^[^\s\\/:?#]+\.[^\s\\/:?#]*[/:?#]|^[^\s\\/]+:[0-9]+(/|$)`)

// hostOf returns the host of a URL, whose scheme may be left out. Any other text is returned as it is.
func hostOf(text string) (string, error) {
	scheme, rest, hasScheme := strings.Cut(text, "://")
	if hasScheme && (scheme == "tls" || scheme == "quic") {
		return "", errors.New(`write a name; a server goes after "@"`)
	}
	if !hasScheme {
		_, notAddress := netip.ParseAddr(text)
		// The reverse zone of a small network may have a slash in its name (RFC 2317).
		isReverse := strings.HasSuffix(strings.ToLower(strings.TrimSuffix(text, ".")), ".arpa")
		if notAddress == nil || isReverse || !bareURL.MatchString(text) {
			return text, nil
		}
		rest = text
	}
	authority, _, _ := strings.Cut(rest, "/")
	u, err := url.Parse("//" + authority)
	if err != nil || u.Hostname() == "" {
		return "", errors.New("write a name, an address, or a URL with a host, such as https://www.example.com/")
	}
	return u.Hostname(), nil
}

// typedLabel is one label of a name in text, where a backslash may escape a dot.
var typedLabel = regexp.MustCompile(`(?s)(?:\\.|[^.\\])+`)

// ParseName is [dnswire.ParseName] for a name that may be international. Only the labels that are not
// ASCII are mapped, as a browser would map them, so the others may have underscores and escapes.
func ParseName(text string) (dnswire.Name, error) {
	if isASCII(text) {
		return dnswire.ParseName(text)
	}
	if len(text) > utf8.UTFMax*255 { // Punycode takes quadratic time
		return "", fmt.Errorf("%.40q… is too long for a domain name, which has at most 255 bytes", text)
	}
	profile := idna.New(idna.MapForLookup(), idna.StrictDomainName(false))
	valid := utf8.ValidString(text)
	mapped := typedLabel.ReplaceAllStringFunc(text, func(label string) string {
		if isASCII(label) {
			return label
		}
		ascii, err := profile.ToASCII(label)
		// An escape would be encoded as the characters that it is written with.
		valid = valid && err == nil && ascii != "" && !strings.Contains(ascii, `\`)
		return ascii
	})
	if !valid {
		return "", fmt.Errorf(`%q is not an international name; write its xn-- form, or each byte as \DDD`, text)
	}
	return dnswire.ParseName(mapped)
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII })
}

func parseType(text string) (uint16, error) {
	rrtype, err := zone.ParseType(text)
	if err != nil {
		return 0, fmt.Errorf("%q is not a record type; after the name, write one such as AAAA, NSK or TYPE65", text)
	}
	if !CanAsk(rrtype) {
		return 0, fmt.Errorf("%s is not a type of data, and cannot be looked up", dnswire.TypeString(rrtype))
	}
	return rrtype, nil
}

// CanAsk reports whether a type is one of data, or ANY (RFC 6895 §3.1).
func CanAsk(rrtype uint16) bool {
	return rrtype != 0 && rrtype != dns.TypeOPT && (rrtype < dns.TypeNXNAME || rrtype >= dns.TypeANY)
}
