package importer

import (
	"cmp"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/daemon"
	"github.com/sottodns/sotto/internal/sys/textfile"
)

// An unboundReader carries the options that it takes from the clauses. Whatever it leaves gets a note.
type unboundReader struct {
	*draft
	conf      *unboundConf
	server    *clause
	validated bool // Unbound did

	forwards    []settings
	policyZones []taggedZone
}

func readUnbound(d *draft, text []byte) error {
	path, err := filepath.Abs(d.path)
	if err != nil {
		return err
	}
	conf := &unboundConf{home: filepath.Dir(path)}
	if err := conf.parse(d, path, string(text)); err != nil {
		return err
	}
	d.product, d.routes.recursed = "Unbound", true
	r := &unboundReader{draft: d, conf: conf, server: conf.single("server")}
	for _, step := range []func(){
		r.listeners, r.plainOptions, r.cache, r.limits, r.validation, r.answers, r.clientSubnet, r.dnstap, r.sharedCache,
		r.forwardZones, r.authZones, r.rpzs, r.lists, r.clients, r.leftovers, // the long lists come last, since each set checks all before it
	} {
		step()
	}
	setList(d.settings, "forward", r.forwards)
	return nil
}

// carry gives a setting an option's value, if the option was given.
func (r *unboundReader) carry(o *option, key string, convert func(string) any) {
	if o != nil {
		r.set(o.String(), key, convert(o.value()))
	}
}

func asWritten(text string) any { return text }
func asBool(text string) any    { return text == "yes" }
func asSeconds(text string) any { return text + "s" }

func asNumber(text string) any {
	if n, err := strconv.Atoi(text); err == nil {
		return n
	}
	return text // for the settings to refuse
}

// number returns the value of one of the server's options, or Unbound's default.
func (r *unboundReader) number(name string, usual int) int {
	o := r.server.last(name)
	n, err := strconv.ParseUint(o.value(), 10, 20)
	if err == nil {
		return int(n)
	}
	if o != nil {
		r.skip(o.String(), "its number cannot be read")
	}
	return usual
}

func (r *unboundReader) hasModule(name string, usually bool) bool {
	if o := r.server.last("module-config"); o != nil {
		return slices.Contains(strings.Fields(o.value()), name)
	}
	return usually
}

// file returns the whole path of the file that an option names, or else notes that there is none.
func (r *unboundReader) file(o *option, key string) (path string, ok bool) {
	if found := r.conf.find(r.draft, o); len(found) == 1 {
		r.changed("the files that Unbound read", "the settings name them where they are; let sotto's user read them")
		return found[0], true
	}
	r.skip(o.String(), "there is no such file here; put it where sotto can read it, and name it under "+key)
	return "", false
}

// usable reports whether sotto can use the files that some settings name, and notes why if not.
func (r *unboundReader) usable(what string, s settings) bool {
	err := s.open()
	r.skipIf(what, err)
	return err == nil
}

// open is [settings.check] with the files read.
func (s settings) open() error {
	text, err := s.encode()
	if err != nil {
		return err
	}
	cfg, err := config.Load(config.Sources{File: "sotto.yaml", Text: text})
	if err != nil {
		return withoutPlaces(err)
	}
	d, err := daemon.New(cfg, daemon.Options{Log: zap.NewNop()})
	if err != nil {
		return withoutPlaces(err)
	}
	d.Close()
	return nil
}

func (r *unboundReader) carryFile(o *option, key string) {
	if o == nil {
		return
	}
	if path, ok := r.file(o, key); ok && r.usable(o.String(), settings{key: path}) {
		r.settings[key] = path
	}
}

// plainOptions carries those that are one setting each.
func (r *unboundReader) plainOptions() {
	for _, p := range []struct {
		option, key string
		convert     func(string) any
	}{
		{"do-ip4", "resolver.ipv4", asBool}, {"do-ip6", "resolver.ipv6", asBool},
		{"qname-minimisation", "resolver.qname-minimisation", asBool}, {"dns-error-reporting", "resolver.error-reports", asBool},
		{"aggressive-nsec", "dnssec.aggressive-nsec", asBool}, {"val-permissive-mode", "dnssec.log-only", asBool},
		{"cache-max-ttl", "cache.max-ttl", asSeconds}, {"cache-min-ttl", "cache.min-ttl", asSeconds},
		{"cache-max-negative-ttl", "cache.max-negative-ttl", asSeconds}, {"prefetch", "cache.prefetch", asBool}, {"rrset-roundrobin", "cache.rotate", asBool},
		{"edns-buffer-size", "edns.upstream-size", asNumber}, {"max-udp-size", "edns.client-size", asNumber},
		{"max-query-restarts", "limits.aliases", asNumber}, {"max-global-quota", "limits.upstream-queries", asNumber},
	} {
		r.carry(r.server.last(p.option), p.key, p.convert)
	}
	r.carry(r.server.last("do-not-query-localhost"), "resolver.query-loopback", func(text string) any { return text == "no" })
	if queries, replies := r.server.yes("log-queries"), r.server.yes("log-replies"); queries || replies {
		r.settings["log.queries"] = true
	}
	r.carryFile(r.server.last("root-hints"), "resolver.root-hints")
	r.carryFile(r.server.last("tls-cert-bundle"), "tls.ca-file")
	r.carryFile(r.server.last("cookie-secret-file"), "cookie-secret-file")
	r.identity()
}

func (r *unboundReader) identity() {
	identity, nsid := r.server.last("identity"), r.server.last("nsid")
	if r.server.yes("hide-identity") && identity != nil {
		r.skip(identity.String(), "it was hidden")
		identity = nil
	}
	text, isText := strings.CutPrefix(nsid.value(), "ascii_")
	switch {
	case identity.value() != "":
		r.carry(identity, "identity", asWritten)
		if nsid != nil && text != identity.value() {
			r.changed(nsid.String(), "sotto has one identity, for NSID too")
		}
	case isText:
		r.set(nsid.String(), "identity", text)
	case nsid != nil:
		r.skip(nsid.String(), "sotto's identity is text; set identity")
	}
}

var memorySize = regexp.MustCompile(`(?i)^(\d{1,12}) ?([kmg]?)b?$`)

func (r *unboundReader) cache() {
	var total int64
	var last *option
	for _, name := range []string{"msg-cache-size", "rrset-cache-size", "key-cache-size", "neg-cache-size"} {
		o := r.server.last(name)
		if m := memorySize.FindStringSubmatch(o.value()); m != nil {
			n, _ := strconv.ParseInt(m[1], 10, 64)
			shift := 10 * strings.Index(" kmg", strings.ToLower(m[2]))
			total, last = total+min(n, 1<<60>>shift)<<shift, o
		} else if o != nil {
			r.skip(o.String(), "its size cannot be read")
		}
	}
	if last != nil { // those that were not given had about this much
		r.set(last.String(), "cache.size", fmt.Sprintf("%dMiB", max(total>>20, 8)))
		r.note(Note{Carried: true, Routine: true, What: "the sizes of the caches", Why: "sotto has one cache, of their sum"})
	}
	switch on, ttl := r.server.last("serve-expired"), r.server.last("serve-expired-ttl"); {
	case on.value() == "no":
		r.settings["cache.serve-stale"] = "0s"
	case on == nil:
		r.note(Note{Carried: true, Routine: true, What: "serve-expired", Why: "sotto serves an expired answer when a zone's servers fail; for none, set cache.serve-stale: 0s"})
	case ttl.value() == "0":
		r.changed(ttl.String(), "sotto serves an expired answer for a day; set cache.serve-stale")
	default:
		r.carry(ttl, "cache.serve-stale", asSeconds)
		r.changed(on.String(), "sotto tries the zone's servers first, and serves an expired answer only if they fail or are slow")
	}
}

func (r *unboundReader) limits() {
	threads, usual := r.number("num-threads", 1), config.Default().Limits
	perThread := func(name, key string, least int) {
		if n := r.number(name, 0) * threads; n > least {
			r.set(name, key, n)
		} else if n > 0 {
			r.skipRoutine(name, "sotto's "+key+" is no lower by default")
		}
	}
	perThread("num-queries-per-thread", "limits.in-flight", usual.InFlight)
	perThread("incoming-num-tcp", "limits.connections", usual.Connections)
	if o := r.server.last("num-threads"); o != nil {
		r.skipRoutine(o.String(), "sotto uses every core, or GOMAXPROCS")
	}
	r.carry(r.server.last("wait-limit"), "limits.per-client", asNumber)
	if o := r.server.last("ip-ratelimit"); o != nil && o.value() != "0" {
		r.carry(o, "rate-limit.per-second", asNumber)
		r.carry(r.server.last("ip-ratelimit-factor"), "rate-limit.slip", asNumber)
		r.changed(o.String(), "it applies to UDP alone, an IPv6 /56 is one client, and what slips through gets a truncated reply")
	}
	if o := r.server.last("ratelimit"); o != nil && o.value() != "0" {
		r.carry(o, "limits.new-names", asNumber)
		r.changed(o.String(), "it counts only the names that have had no answer, and spares forwarders and top-level domains")
	}
}

// rootKey matches the key 20326 in the forms that Unbound's files have.
var rootKey = regexp.MustCompile(`\b20326\b|AwEAAaz/tAm8yTn4Mfeh`)

func (r *unboundReader) validation() {
	const key = "dnssec.trust-anchor-files"
	var files []string
	anchors := slices.Concat(r.server.all("auto-trust-anchor-file"), r.server.all("trust-anchor-file"))
	for _, o := range anchors {
		if r.isRootAnchor(o) {
			r.skipRoutine(o.String(), "the root's keys are built in, and sotto follows their rollovers")
		} else if path, ok := r.file(o, key); ok && r.usable(o.String(), settings{key: slices.Concat(files, []string{path})}) {
			files = append(files, path)
		}
	}
	setList(r.settings, key, files)
	for _, o := range slices.Concat(r.server.all("trust-anchor"), r.server.all("trusted-keys-file")) {
		anchors = append(anchors, o)
		r.note(Note{Routine: rootKey.MatchString(o.value()), What: o.String(), Why: "unless it is the root's, put it in a file of DS or DNSKEY records under " + key})
	}
	r.validated = len(anchors) > 0
	switch {
	case !r.hasModule("validator", true):
		r.settings["dnssec.validate"] = false
		r.changed("module-config", "it has no validator, so dnssec.validate is false; consider turning it on")
	case !r.validated:
		r.noteValidation("the lack of a trust anchor")
	}
}

func (r *unboundReader) isRootAnchor(o *option) bool {
	for _, path := range r.conf.find(r.draft, o) {
		if text, err := textfile.Read(path, MaxSize); err == nil {
			return rootKey.Match(text)
		}
	}
	return strings.HasPrefix(filepath.Base(o.value()), "root")
}

// answers carries what changes them.
func (r *unboundReader) answers() {
	if len(r.server.all("private-address")) > 0 {
		r.settings["block.rebinding"] = true
		r.changed("private-address", "block.rebinding has its own list of private networks, and refuses the whole answer; for other networks, use a policy zone")
	}
	if r.hasModule("dns64", false) {
		r.set("dns64-prefix", "dns64.prefix", cmp.Or(r.server.last("dns64-prefix").value(), "64:ff9b::/96"))
	}
	for module := range strings.FieldsSeq(r.server.last("module-config").value()) {
		if !slices.Contains(strings.Fields("validator iterator respip subnetcache dns64 cachedb"), module) {
			r.skip("the module "+module, "sotto has no modules")
		}
	}
}

func (r *unboundReader) clientSubnet() {
	servers, zones := r.server.all("send-client-subnet"), r.server.all("client-subnet-zone")
	if len(servers)+len(zones) == 0 {
		return
	}
	if !r.hasModule("subnetcache", true) {
		r.skip("send-client-subnet and client-subnet-zone", "module-config has no subnetcache, so they did nothing")
		return
	}
	r.carryList(servers, "client-subnet.servers")
	r.carryList(zones, "client-subnet.zones")
	r.carry(r.server.last("max-client-subnet-ipv4"), "client-subnet.ipv4-prefix", asNumber)
	r.carry(r.server.last("max-client-subnet-ipv6"), "client-subnet.ipv6-prefix", asNumber)
	r.carry(r.server.last("max-ecs-tree-size-ipv4"), "client-subnet.max-per-name", asNumber)
	r.changed("client subnet", "sotto takes a client's own option only from the networks in client-subnet.trusted, and sends no private subnet")
}

func (r *unboundReader) dnstap() {
	c := r.conf.single("dnstap")
	if !c.yes("dnstap-enable") {
		return
	}
	switch ip, socket := c.last("dnstap-ip"), c.last("dnstap-socket-path"); {
	case ip.value() != "" && !c.no("dnstap-tls"):
		r.skip(ip.String(), "sotto's dnstap has no TLS; to send it in clear text, set dnstap.address")
		return
	case ip.value() != "":
		addr, _ := unboundAddress(ip.value(), 53) // the settings refuse a bad one
		r.set(ip.String(), "dnstap.address", addr.String())
	default:
		r.set("dnstap-socket-path", "dnstap.socket", cmp.Or(socket.value(), "/run/dnstap.sock"))
	}
	logs := func(parties ...string) (some bool) {
		for _, party := range parties {
			queries, responses := c.yes("dnstap-log-"+party+"-query-messages"), c.yes("dnstap-log-"+party+"-response-messages")
			some = some || queries || responses
		}
		return some
	}
	r.settings["dnstap.clients"], r.settings["dnstap.upstream"] = logs("client"), logs("resolver", "forwarder")
	r.changed("dnstap", "sotto logs a query and its reply together, or neither")
}

func (r *unboundReader) sharedCache() {
	c := r.conf.single("cachedb")
	if host := c.last("redis-server-host"); c.last("backend").value() == "redis" {
		r.skip("cachedb", fmt.Sprintf(`a shared cache needs a secret, which import cannot make; add cache: {shared: {addresses: ["%s:%s"], secret-file: FILE}}, as docs/fleet.md says`,
			cmp.Or(host.value(), "127.0.0.1"), cmp.Or(c.last("redis-server-port").value(), "6379")))
	} else if len(c.options) > 0 {
		r.skip("cachedb", "its backend is not redis")
	}
}

func (r *unboundReader) lists() {
	r.carryList(r.server.all("outgoing-interface"), "resolver.outgoing")
	r.carryList(r.server.all("do-not-query-address"), "resolver.do-not-query")
	r.carryList(r.server.all("private-domain"), "block.rebinding-allow")
	r.carryList(r.server.all("domain-insecure"), "dnssec.negative-anchors")
}

// carryList takes each item that sotto would.
func (r *unboundReader) carryList(options []*option, key string) {
	var items orderedSet[string]
	for _, o := range options {
		if err := (settings{key: []string{o.value()}}).check(); err != nil {
			r.skipIf(o.String(), err)
		} else {
			items.add(o.value())
		}
	}
	setList(r.settings, key, items.items)
}

// leftovers names each option that nothing has taken, and never its value.
func (r *unboundReader) leftovers() {
	for _, c := range r.conf.clauses {
		count, first := map[string]int{}, map[string]*option{}
		for _, o := range c.options {
			if !o.taken {
				count[o.name], first[o.name] = count[o.name]+1, cmp.Or(first[o.name], o)
			}
		}
		for _, name := range slices.Sorted(maps.Keys(first)) {
			note := noteOnOption(c.kind, first[name])
			note.What = first[name].place + ": " + name
			if n := count[name]; n > 1 {
				note.What += fmt.Sprintf(", and %d more", n-1)
			}
			r.note(note)
		}
	}
}
