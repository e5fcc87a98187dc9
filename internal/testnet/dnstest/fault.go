package dnstest

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/envelope"
	"github.com/sottodns/sotto/internal/testnet/memnet"
	"github.com/sottodns/sotto/internal/zone"
)

type (
	condition func(*transaction) bool
	action    func(*transaction)
)

// A fault is one line of misbehaviour.
type fault struct {
	conditions []condition
	actions    []action
	left       int                // how many more times it applies; negative for ever
	until      time.Duration      // the age of the world at which it ends; zero for never
	every      uint16             // it applies once in so many times; zero is the same as one
	met        int                // how often the conditions have held
	stream     memnet.StreamFault // if set, the fault is one of connections, and has no actions
}

func (f *fault) passed(age time.Duration) bool { return f.left == 0 || f.until > 0 && age >= f.until }

// take reports whether the fault applies to t, and counts that against its times.
func (f *fault) take(t *transaction) bool {
	if f.passed(t.age) || slices.ContainsFunc(f.conditions, func(holds condition) bool { return !holds(t) }) {
		return false
	}
	f.met++
	if f.every > 1 && f.met%int(f.every) != 0 {
		return false
	}
	f.left--
	return true
}

func parseFault(words []string, servers []*server) (*fault, error) {
	at, err := parseList(words[0], func(text string) (condition, error) { return parseHost(text, servers) })
	if err != nil {
		return nil, err
	}
	f := &fault{left: -1}
	f.conditions = append(f.conditions, func(t *transaction) bool {
		return slices.ContainsFunc(at, func(holds condition) bool { return holds(t) })
	})
	for _, word := range words[1:] {
		if err := f.add(keyValue(word)); err != nil {
			return nil, fmt.Errorf("%s: %w", word, err)
		}
	}
	if f.stream != 0 {
		return f, checkStreamFault(words[1:])
	}
	if len(f.actions) == 0 {
		return nil, errors.New("the fault has no action")
	}
	return f, nil
}

func (f *fault) add(key, value string) (err error) {
	if key == "times" {
		f.left, err = strconv.Atoi(value)
		return err
	}
	if key == "until" {
		f.until, err = time.ParseDuration(value)
		return err
	}
	if key == "every" {
		f.every, err = parseUint16(value)
		return err
	}
	if key == "connection" {
		f.stream, err = parseStreamFault(value)
		return err
	}
	if holds, err := parseCondition(key, value); holds != nil {
		f.conditions = append(f.conditions, holds)
		return err
	}
	act, err := parseAction(key, value)
	f.actions = append(f.actions, act)
	return err
}

func parseHost(text string, servers []*server) (condition, error) {
	name, _ := dnswire.ParseName(text)
	addr, _ := netip.ParseAddr(text)
	for _, s := range servers {
		if text == "*" || s.name == name || slices.ContainsFunc(s.addrs, func(a netip.AddrPort) bool { return a.Addr() == addr }) {
			return func(t *transaction) bool { return text == "*" || t.Server == name || t.Addr.Addr() == addr }, nil
		}
	}
	return nil, fmt.Errorf("there is no server %s", text)
}

// parseCondition returns nil if key is not that of a condition.
func parseCondition(key, value string) (condition, error) {
	switch key {
	case "name":
		name, err := dnswire.ParseName(value)
		return func(t *transaction) bool { return t.Query.Question.Name == name }, err
	case "under":
		name, err := dnswire.ParseName(value)
		return func(t *transaction) bool { return t.Query.Question.Name.Within(name) }, err
	case "type", "not-type":
		types, err := parseList(value, zone.ParseType)
		return func(t *transaction) bool { return slices.Contains(types, t.Query.Question.Type) == (key == "type") }, err
	case "udp", "tcp":
		return func(t *transaction) bool { return (t.Protocol == transport.UDP) == (key == "udp") }, nil
	case "tls", "not-tls":
		return func(t *transaction) bool { return (t.Protocol == transport.TLS) == (key == "tls") }, nil
	case "after":
		age, err := time.ParseDuration(value)
		return func(t *transaction) bool { return t.age >= age }, err
	case "answered":
		return func(t *transaction) bool { return len(t.Response.Answer) > 0 }, nil
	case "aliased":
		return func(t *transaction) bool { return chainEnd(t.Response) != t.Query.Question.Name }, nil
	case "denied":
		return (*transaction).denial, nil
	case "with-cookie":
		return func(t *transaction) bool {
			_, ok := t.Query.EDNS.Option(dns.EDNS0COOKIE)
			return ok
		}, nil
	case "sealed", "clear":
		return func(t *transaction) bool { return t.Sealed == (key == "sealed") }, nil
	case "with-subnet":
		return func(t *transaction) bool { return t.Subnet().IsValid() }, nil
	case "edns":
		return func(t *transaction) bool { return t.Query.EDNS != nil }, nil
	case "options":
		return func(t *transaction) bool { return t.Query.EDNS != nil && len(t.Query.EDNS.Options) > 0 }, nil
	case "mixed-case":
		return func(t *transaction) bool { return string(t.spelling) != string(t.Query.Question.Name) }, nil
	}
	return nil, nil
}

func parseAction(key, value string) (action, error) {
	switch key {
	case "delay":
		delay, err := time.ParseDuration(value)
		return func(t *transaction) { t.delay += delay }, err
	case "bad-signatures":
		n, err := strconv.Atoi(value)
		return func(t *transaction) { t.badSignatures(n) }, err
	case "geo":
		scope, err := strconv.Atoi(value)
		return func(t *transaction) { t.tailor(scope) }, err
	case "zeros":
		n, err := parseUint16(value)
		return func(t *transaction) { t.zeros(int(n)) }, err
	case "white-lies":
		span, err := parseUint16(cmp.Or(value, "1"))
		return func(t *transaction) { t.whiteLies(int64(span)) }, err
	case "bitmap":
		types, err := parseBitmap(value)
		return func(t *transaction) { t.setBitmaps(types) }, err
	case "rcode":
		rcode, err := parseRcode(value)
		return func(t *transaction) { t.fail(rcode) }, err
	case "header-rcode":
		rcode, err := parseRcode(value)
		return func(t *transaction) { t.Response.Rcode = rcode }, err
	case "agent":
		agent, err := dnswire.ParseName(value)
		return func(t *transaction) { t.nameAgent(agent) }, err
	case "soa-owner":
		owner, err := dnswire.ParseName(value)
		return func(t *transaction) { t.renameSOA(owner) }, err
	case "as-type":
		rrtype, err := zone.ParseType(value)
		return func(t *transaction) { t.answerAs(rrtype) }, err
	case "bare":
		rcode, err := parseRcode(value)
		return func(t *transaction) {
			t.Response = &dnswire.Message{ID: t.Query.ID, Flags: dnswire.QR, Rcode: rcode}
			t.raw = t.Response.Append(nil)
		}, err
	case "unsealed":
		rcode, err := parseRcode(value)
		return func(t *transaction) {
			if t.Sealed {
				t.request, t.raw = nil, (&envelope.Refusal{Rcode: rcode}).Append(nil, t.packet)
			}
		}, err
	case "set":
		flags, err := parseFlags(value)
		return func(t *transaction) { t.Response.Flags |= flags }, err
	case "unset":
		flags, err := parseFlags(value)
		return func(t *transaction) { t.Response.Flags &^= flags }, err
	case "answer", "authority", "additional":
		sets, err := zone.Records(value, dnswire.Root)
		return func(t *transaction) { t.insert(slices.Index([]string{"answer", "authority", "additional"}, key), sets) }, err
	case "strip":
		types, err := parseList(value, zone.ParseType)
		return func(t *transaction) { t.strip(types...) }, err
	case "corrupt":
		types, err := parseList(value, zone.ParseType)
		return func(t *transaction) { t.corrupt(types) }, err
	}
	return plainAction(strings.TrimSuffix(key+"="+value, "="))
}

func plainAction(word string) (action, error) {
	act, ok := map[string]action{
		"silent":          func(t *transaction) { t.silent = true },
		"truncate":        func(t *transaction) { t.respond(&dnswire.Message{Flags: t.Response.Flags | dnswire.TC}) },
		"empty":           func(t *transaction) { t.respond(&dnswire.Message{Flags: dnswire.AA}) },
		"wrong-id":        func(t *transaction) { t.Response.ID++ },
		"no-edns":         func(t *transaction) { t.Response.EDNS = nil },
		"lower-case":      func(t *transaction) { t.spelling = nil },
		"reverse":         func(t *transaction) { slices.Reverse(t.Response.Answer) },
		"intercept":       func(t *transaction) { t.respond(t.zones.resolve(t.Query.Question, false)) },
		"compact":         func(t *transaction) { t.compact(false) },
		"compact=nxname":  func(t *transaction) { t.compact(true) },
		"cookie":          func(t *transaction) { t.cookie(false) },
		"cookie=required": func(t *transaction) { t.cookie(true) },
		"wrong-cookie":    func(t *transaction) { t.setCookie([]byte("stranger")) },
		"wrong-subnet":    (*transaction).wrongSubnet,
		"wrong-question":  func(t *transaction) { t.Response.Question.Type++ },
		"cut-short":       (*transaction).cutShort,
		"phantom-opt":     (*transaction).phantomOPT,
		"upward-referral": (*transaction).referUpward,
		"named-opt":       (*transaction).namedOPT,
		"garbage":         func(t *transaction) { t.addRaw([]byte("\xFF\xFFno record")) },
		"class-zero":      (*transaction).classZero,
		"alias-only":      (*transaction).aliasOnly,
		"duplicate":       (*transaction).duplicate,
		"relabel":         (*transaction).relabel,
		"sign":            (*transaction).sign,
		"stale":           (*transaction).stale,
		"extra-signature": (*transaction).extraSignature,
		"ent-nxdomain":    (*transaction).denyEmptyNonTerminal,
		"leak-covert":     (*transaction).leakCovert,
	}[word]
	if !ok {
		return nil, errors.New("not a condition or an action")
	}
	return act, nil
}

func parseRcode(text string) (int, error) {
	for rcode := range 1 << 12 {
		if dnswire.RcodeString(rcode) == text {
			return rcode, nil
		}
	}
	return 0, errors.New("not an rcode")
}

func parseFlags(text string) (flags dnswire.Flags, err error) {
	for name := range strings.SplitSeq(text, ",") {
		flag, ok := map[string]dnswire.Flags{"AA": dnswire.AA, "RA": dnswire.RA, "AD": dnswire.AD, "TC": dnswire.TC}[name]
		if !ok {
			return 0, errors.New("the flags are AA, RA, AD and TC")
		}
		flags |= flag
	}
	return flags, nil
}
