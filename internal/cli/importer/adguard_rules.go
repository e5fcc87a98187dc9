package importer

import (
	"cmp"
	"errors"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// An alias is a rewrite to another name.
type alias struct{ what, domain, target string }

// rewrites carries the aliases last, since one that leads back under its own wildcard needs a record there.
func (a *adguardFilter) rewrites(t *tree) {
	d := a.draft
	enabled := t.flag(true, filtering("rewrites_enabled")...)
	var aliases []alias
	isAlias := map[string]bool{}
	for _, rewrite := range t.sections(filtering("rewrites")...) {
		domain, answer := rewrite.text("", "domain"), rewrite.text("", "answer")
		what := "rewrites: " + domain + " to " + answer
		switch addr, err := netip.ParseAddr(answer); {
		case !rewrite.flag(true, "enabled") || !enabled:
			d.skip(what, whyDisabled)
		case err == nil:
			d.skipIf(what, d.address(domain, a.ttl, addr))
		case answer == "A" || answer == "AAAA" || strings.EqualFold(answer, domain):
			d.skip(what, "it makes an exception to other rewrites, and sotto's local records have none; replace a wildcard with a record for each name")
		default:
			aliases = append(aliases, alias{what, strings.ToLower(domain), strings.ToLower(answer)})
			isAlias[strings.ToLower(domain)] = true
		}
		rewrite.skipRest()
	}
	for _, r := range aliases {
		target, _ := parseName(r.target) // pointer reports a bad one
		hasOwn := d.types[target] != nil || isAlias[r.target]
		if suffix, ok := strings.CutPrefix(r.domain, "*"); ok && strings.HasSuffix(r.target, suffix) && !hasOwn {
			d.skip(r.what, "its target is under the same wildcard, and would lead to itself; rewrite to an address")
			continue
		}
		d.skipIf(r.what, d.pointer(r.domain, a.ttl, "CNAME", r.target))
	}
}

var (
	// rewriteRule is a $dnsrewrite for whole names, with no condition: its anchor, its name and its value.
	rewriteRule = regexp.MustCompile(`^(\|{0,2})((?:\*\.)?[^|^$*/@]+)\^?\|?\$(?:important,)?dnsrewrite=([^,]*)(?:,important)?$`)
	// wildcardRule means the subdomains alone to AdGuard Home, and the name too in sotto's lists.
	wildcardRule = regexp.MustCompile(`^\*\.[-\w.]+$`)
	clientNames  = regexp.MustCompile(`[$,]client=((?:\\.|[^,\\])*)`)
)

func (a *adguardFilter) userRule(rule string) {
	d, what := a.draft, "user_rules: "+rule
	addr, names, isHosts := hostsEntry(rule)
	switch {
	case rule[0] == '!' || rule[0] == '#':
	case a.whyOff != "":
		d.skip(what, a.whyOff)
	case isHosts && !addr.IsUnspecified(): // AdGuard Home answers with the address, where a list would block
		for _, name := range names {
			d.skipIf(what, d.address(name, a.ttl, addr))
		}
	case strings.Contains(rule, "dnsrewrite"):
		d.skipIf(what, a.rewriteRule(what, rule))
	case rule == "||*^": // a list would take this for a mistake
		a.filter.rules.add(d.rule(what, "/.*/")...)
	case wildcardRule.MatchString(rule):
		a.filter.rules.add(d.rule(what, "||"+rule+"^")...)
	default:
		a.filter.rules.add(d.rule(what, rule)...)
		a.noteUnknownClients(what, rule)
	}
}

// rewriteRule makes records of a $dnsrewrite, whose value is an address, a name, a reply code, or "NOERROR;TYPE;DATA".
func (a *adguardFilter) rewriteRule(what, rule string) error {
	d, match := a.draft, rewriteRule.FindStringSubmatch(rule)
	if match == nil {
		return errors.New("a $dnsrewrite is carried only for whole names and all clients; write it in local.records, or a view's")
	}
	anchor, name, value := match[1], match[2], append(strings.SplitN(match[3], ";", 3), "", "")
	owners := []string{name}
	if anchor == "||" && !strings.HasPrefix(name, "*.") {
		owners = append(owners, "*."+name)
	}
	if slices.Contains([]string{"NXDOMAIN", "REFUSED", "SERVFAIL", "NOERROR", ""}, value[0]) && value[1] == "" {
		a.filter.rules.add(d.rule(what, cmp.Or(anchor, "|")+name+"^$important")...)
		if value[0] != "NXDOMAIN" {
			d.changed(what, whyBlockMode)
		}
		return nil
	}
	rrtype, data := strings.ToUpper(value[1]), value[2]
	if rrtype == "" {
		data = value[0]
	}
	var errs []error
	for _, owner := range owners {
		switch addr, err := netip.ParseAddr(data); {
		case rrtype == "TXT":
			errs = append(errs, d.record(owner, a.ttl, "TXT "+quoted(data)))
		case err == nil:
			errs = append(errs, d.address(owner, a.ttl, addr))
		case rrtype == "":
			errs = append(errs, d.pointer(owner, a.ttl, "CNAME", data))
		default:
			errs = append(errs, d.record(owner, a.ttl, rrtype+" "+data))
		}
	}
	return cmp.Or(errs...)
}

// noteUnknownClients is for a $client that names no view, which sotto takes without a word.
func (a *adguardFilter) noteUnknownClients(what, rule string) {
	match := clientNames.FindStringSubmatch(rule)
	if match == nil {
		return
	}
	for client := range strings.SplitSeq(match[1], "|") {
		name := strings.ReplaceAll(strings.Trim(strings.TrimPrefix(client, "~"), `'"`), `\`, "")
		if _, isNetwork := parseNetwork(name); !isNetwork && !a.draft.viewNames.has[name] {
			a.draft.changed(what, "no view is named "+name+", so that name matches no client; add such a view")
		}
	}
}
