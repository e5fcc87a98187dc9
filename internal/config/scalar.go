package config

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/miekg/dns"
	"golang.org/x/net/idna"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/access"
	"github.com/sottodns/sotto/internal/net/devices"
	"github.com/sottodns/sotto/internal/policy/dns64"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/zonetext"
)

// setScalar reads text as the setting's type and tags demand. Relative paths count from dir.
func setScalar(s setting, text, dir string) (err error) {
	if words := strings.Fields(s.tag.Get("oneof")); len(words) > 0 {
		if !slices.Contains(words, strings.ToLower(text)) {
			return fmt.Errorf("%q is not known here; write one of %s", text, strings.Join(words, ", "))
		}
		text = strings.ToLower(text)
	}
	switch p := s.value.Addr().Interface().(type) {
	case *string:
		*p, err = parseString(text, s.tag.Get("is"), dir)
	case *bool:
		*p, err = parseBool(text)
	case *time.Duration:
		*p, err = parseDurationWithin(text, s.tag.Get("min"), s.tag.Get("max"))
	case *netip.AddrPort:
		*p, err = parseAddress(text, s.tag.Get("port"))
	case *netip.Prefix:
		*p, err = netip.ParsePrefix(text)
		if err != nil {
			err = fmt.Errorf("%q is not a prefix; write one such as 10.0.0.0/8 or 2001:db8::/32", text)
		}
	case *netip.Addr:
		*p, err = netip.ParseAddr(text)
		if err != nil {
			err = fmt.Errorf("%q is not an address; write one such as 192.0.2.1 or 2001:db8::1, with no port or length", text)
		}
		*p = p.Unmap()
	case *dnswire.Name:
		*p, err = parseName(text)
	case encoding.TextUnmarshaler:
		err = p.UnmarshalText([]byte(text))
	default:
		err = setInteger(s, text)
	}
	return err
}

func parseString(text, kind, dir string) (string, error) {
	switch {
	case strings.HasPrefix(kind, "network"):
		return text, checkNetwork(text, strings.Fields(kind))
	case kind == "nat64" && text != "":
		_, err := dns64.ParsePrefix(text)
		return text, err
	case kind == "store":
		return parseStoreAddress(text)
	case kind == "name source":
		return parseNameOrSource(text, dir)
	case kind == "record":
		return text, checkRecord(text)
	case kind == "url" && text != "" && !strings.HasPrefix(strings.ToLower(text), "https://"):
		return "", errors.New("write a URL that begins with https://, since anything else could be changed on its way here")
	case kind == "url" && text != "", kind == "source" && strings.Contains(text, "://"):
		return parseURL(text)
	case kind == "source", kind == "path":
		return parsePath(text, dir)
	}
	return text, nil
}

var looksLikePath = regexp.MustCompile(`^\.{0,2}/|\.[a-z]{2,}$`)

// checkNetwork takes the word "local" and MAC addresses too, if they are among the kinds.
func checkNetwork(text string, kinds []string) error {
	_, err := access.Prefixes(text)
	if err == nil || slices.Contains(kinds, "local") && access.IsLocal(text) {
		return nil
	}
	_, macErr := devices.ParseMAC(text)
	looksLikeMAC := strings.Count(text, "-") == 5 || strings.Count(text, ":") == 5 && !strings.Contains(text, "::")
	switch {
	case slices.Contains(kinds, "mac") && (macErr == nil || looksLikeMAC):
		return macErr
	case macErr == nil:
		return fmt.Errorf("%q is a MAC address, which only a view takes; write the device's IP address", text)
	case looksLikePath.MatchString(text):
		return fmt.Errorf("%q is not a network; for a file of them, write file:%[1]s", text)
	case slices.Contains(kinds, "local"):
		return fmt.Errorf(`%w, or "local" for this host's subnets`, err)
	}
	return err
}

// mangledPath is what double quotes make of a path such as C:\new.
var mangledPath = regexp.MustCompile(`^[A-Za-z]:.*[\pC\x{a0}\x{2028}\x{2029}]`)

func parsePath(text, dir string) (string, error) {
	switch {
	case text == "":
		return "", nil
	case mangledPath.MatchString(text):
		return "", errors.New(backslashAdvice)
	case strings.ContainsFunc(text, unicode.IsControl) || strings.Contains(text, "-----BEGIN"):
		// The text is not repeated, since it may be a key.
		return "", errors.New("write the name of a file, on one line, not its contents")
	case strings.HasPrefix(filepath.ToSlash(text), "~/"):
		return "", fmt.Errorf(`"~" is not expanded in %q; write the whole path`, text)
	case filepath.IsAbs(text):
	case os.IsPathSeparator(text[0]): // on Windows, it lacks only a drive
		text = filepath.VolumeName(dir) + text
	default:
		text = filepath.Join(dir, text)
	}
	return filepath.Abs(text)
}

// parseURL never repeats the text, which may hold a password.
func parseURL(text string) (string, error) {
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Scheme != "https" || u.Host == "":
		return "", errors.New("write a file's name, or a URL that begins with https://")
	case strings.HasSuffix(text, hiddenQuery):
		return "", fmt.Errorf("`sotto check --print` wrote %s in place of what may be a secret; put the query back", hiddenQuery)
	case u.User != nil:
		return "", errors.New("a URL here takes no user or password; download the list to a file, and name that")
	}
	return "https" + text[len("https"):], nil
}

func checkRecord(text string) error {
	for e, err := range zonetext.Entries(text) {
		if err != nil {
			return err
		}
		if strings.EqualFold(e.Fields[0], "$GENERATE") {
			return errors.New("$GENERATE belongs in a file under local.zones")
		}
	}
	sets, err := zone.Records(strings.TrimSpace(text), dnswire.Root)
	const form = `write a name, a type and data, as "nas.home.arpa. A 192.168.1.5"`
	switch {
	case err != nil:
		return fmt.Errorf("%q is not a record; %s (%w)", text, form, cmp.Or(errors.Unwrap(err), err))
	case len(sets) == 0:
		return fmt.Errorf("%q is not a record; %s", text, form)
	}
	return nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither true nor false; write one of those", text)
}

func setInteger(s setting, text string) error {
	largest := uint64(math.MaxInt32)
	if s.value.CanUint() {
		largest = min(largest, uint64(1)<<s.value.Type().Bits()-1)
	}
	low, _ := strconv.ParseUint(s.tag.Get("min"), 10, 64) // zero without the tag
	high, _ := strconv.ParseUint(s.tag.Get("max"), 10, 64)
	high = cmp.Or(high, largest)

	n, err := strconv.ParseUint(text, 10, 64)
	if s.tag.Get("is") == "algorithm" && err != nil {
		number, known := dns.StringToAlgorithm[strings.ToUpper(text)]
		if !known {
			return fmt.Errorf("%q is not an algorithm; write a number such as 5, or a name such as RSASHA1", text)
		}
		n, err = uint64(number), nil
	}
	if err != nil || n < low || n > high {
		return fmt.Errorf("%q will not do; write a whole number from %d to %d", text, low, high)
	}
	s.value.Set(reflect.ValueOf(n).Convert(s.value.Type()))
	return nil
}

// parseAddress reads an address and port. No text is no address, and ":53" is every IPv4 address.
func parseAddress(text, defaultPort string) (netip.AddrPort, error) {
	if text == "" {
		return netip.AddrPort{}, nil
	}
	full := text
	if rest, ok := strings.CutPrefix(strings.ToLower(text), "localhost"); ok && (rest == "" || rest[0] == ':') {
		full = "127.0.0.1" + rest
	} else if strings.LastIndexByte(text, ':') == 0 {
		full = "0.0.0.0" + text
	}
	for _, form := range []string{full, full + ":" + defaultPort, "[" + full + "]:" + defaultPort} {
		if a, err := netip.ParseAddrPort(form); err == nil {
			return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()), nil
		}
	}
	// dnsmasq writes a port after "#", and Unbound after "@".
	if i := strings.IndexAny(text, "#@"); i > 0 {
		if meant, err := parseAddress(text[:i], text[i+1:]); err == nil {
			return netip.AddrPort{}, fmt.Errorf("%q is not an address and port; put a colon before the port: %q", text, meant)
		}
	}
	return netip.AddrPort{}, fmt.Errorf(`%q is not an address and port; write it as 127.0.0.1:%s or "[::1]:%[2]s"`, text, cmp.Or(defaultPort, "8053"))
}

// ParseZone reads a zone's name as a setting's is read, for the commands that take one.
func ParseZone(text string) (dnswire.Name, error) {
	switch {
	case text == "":
		return "", errors.New(`the name is empty; write a zone, or "." for the root`)
	case strings.Contains(text, `\`): // an odd name, spelt on purpose as sotto prints it
		return dnswire.ParseName(text)
	}
	return parseName(text)
}

// parseName is stricter than the DNS, in which any bytes make a name: a pasted URL or two names
// with a space between them would otherwise be taken for one name that never matches.
func parseName(text string) (dnswire.Name, error) {
	if text == "" {
		return "", nil
	}
	if len(text) > 4*255 { // Punycode takes quadratic time
		return "", fmt.Errorf("%.40q… is too long for a domain name, which has at most 255 bytes", text)
	}
	if rest := strings.TrimLeft(text, "*.~"); rest != text && text != "." {
		return "", fmt.Errorf("%q is not a zone; write %q, which covers the names below it too", text, cmp.Or(rest, "."))
	}
	if strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII }) {
		ascii, err := idna.Lookup.ToASCII(text)
		if err != nil {
			return "", fmt.Errorf("%q is not a domain name; write its xn-- form", text)
		}
		text = ascii
	}
	if networks, err := access.Prefixes(text); err == nil && strings.ContainsAny(text, ".:") {
		return "", fmt.Errorf("%q is an address, not a domain name; %s", text, describeReverseZones(networks[0]))
	}
	if strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || strings.ContainsRune(`,:;*|^"'@()[]`, r) }) {
		return "", fmt.Errorf("%q is not a domain name; write one name, such as corp.example, and give each further name an item of its own", text)
	}
	return dnswire.ParseName(text)
}

func describeReverseZones(network netip.Prefix) string {
	spell := func(name dnswire.Name) string { return strings.TrimSuffix(name.String(), ".") }
	zones := zone.ReverseZones(network)
	switch {
	case len(zones) == 1:
		return "its reverse zone is " + spell(zones[0])
	case network.Addr().Is4() && network.Bits() > 24: // the exact answer would be a zone for each address
		return fmt.Sprintf("it is part of %s, whose reverse zone is %s", netip.PrefixFrom(network.Addr(), 24).Masked(), spell(zones[0].Parent()))
	}
	return fmt.Sprintf("its reverse zones are the %d from %s to %s", len(zones), spell(zones[0]), spell(zones[len(zones)-1]))
}
