package recordtext

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

// serviceKeys are the names of SVCB's keys, in the order of their numbers.
var serviceKeys = []string{"mandatory", "alpn", "no-default-alpn", "port", "ipv4hint", "ech", "ipv6hint", "dohpath", "ohttp"}

var serviceForms = map[string]string{
	"alpn": "a list such as h2,h3", "port": "a number up to 65535", "ipv4hint": "a list of IPv4 addresses", "ech": "base64",
}

// serviceParameters reads the KEY=VALUE pairs of SVCB and HTTPS (RFC 9460 §2.1), which may be in any order.
func serviceParameters(p *Parser) bool {
	values := map[uint16][]byte{}
	for len(p.fields) > 0 {
		name, text, _ := strings.Cut(p.next(), "=")
		key, known := serviceKey(name)
		if !known {
			return p.refuse("the key is unknown, so it must be given by number, as in key667")
		}
		if _, repeated := values[key]; repeated {
			return p.refuse("the key is repeated")
		}
		value, err := serviceValue(name, text)
		if err != nil {
			return p.refuse(err.Error())
		}
		values[key] = value
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		p.put(uint64(key), 2)
		p.put(uint64(len(values[key])), 2)
		p.out = append(p.out, values[key]...)
	}
	return true
}

func serviceKey(name string) (uint16, bool) {
	if key := slices.Index(serviceKeys, name); key >= 0 {
		return uint16(key), true
	}
	digits, generic := strings.CutPrefix(name, "key")
	key, err := strconv.ParseUint(digits, 10, 16)
	return uint16(key), generic && err == nil
}

func serviceValue(name, field string) ([]byte, error) {
	text, rest := cutString(field)
	raw, ok := appendUnescaped(nil, text)
	switch {
	case !ok:
		return nil, errors.New(EscapeRule)
	case rest != "":
		return nil, errors.New("quotes go around the whole value")
	case strings.HasPrefix(name, "key"): // the value is in wire form, even if the key has a name too
		return raw, nil
	case name == "mandatory" && text != "":
		return mandatoryKeys(string(raw))
	case name == "ipv6hint":
		return ipv6Hints(string(raw))
	}
	const valueStart = 7 // after the priority, the root, the key and the length
	rdata, err := parseByLibrary(dns.TypeSVCB, []string{"1", ".", name + `="` + text + `"`}, string(dnswire.Root))
	if err != nil { // which doesn't say what is wrong
		return nil, errors.New("this key takes " + cmp.Or(serviceForms[name], "no value"))
	}
	return rdata[valueStart:], nil
}

// mandatoryKeys is not left to miekg/dns, which takes any misspelt key for number 65535.
func mandatoryKeys(list string) (value []byte, err error) {
	var keys []uint16
	for name := range strings.SplitSeq(list, ",") {
		key, known := serviceKey(name)
		if !known {
			return nil, fmt.Errorf("the key %.40q is unknown", name)
		}
		keys = append(keys, key)
	}
	slices.Sort(keys)
	for _, key := range keys {
		value = binary.BigEndian.AppendUint16(value, key)
	}
	return value, nil
}

// ipv6Hints is not left to miekg/dns, which refuses an IPv4-mapped address.
func ipv6Hints(list string) ([]byte, error) {
	var hints Parser
	for addr := range strings.SplitSeq(list, ",") {
		if !hints.putAddress(addr, 128) {
			return nil, fmt.Errorf("%.50q is not an IPv6 address", addr)
		}
	}
	return hints.out, nil
}
