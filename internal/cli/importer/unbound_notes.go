package importer

import (
	"path"
	"strings"
)

// unboundReasons says why an option is not carried. Each pattern is a name, which "=" and a value may
// follow, or a whole clause. The first that matches counts.
var unboundReasons = []struct {
	patterns string
	routine  bool
	why      string
}{
	{"remote-control: *statistics* shm-*", true, "use `sotto ctl`, and /metrics at listen.admin"},
	{"username chroot directory pidfile do-daemonize use-systemd", true, "that is for systemd or the container engine"},
	{"verbosity logfile use-syslog log-* val-log-level", true, "sotto logs to standard error; see log.level"},
	{"*-slabs so-* outgoing-range outgoing-num-tcp outgoing-port-* infra-* *-buffer-size stream-wait-size jostle-timeout delay-close udp-connect " +
		"target-fetch-policy outbound-msg-retry max-sent-count unwanted-reply-threshold unknown-server-time-limit discard-timeout fast-server-* prefer-ip? " +
		"*tcp-*timeout *tcp-mss edns-tcp-keepalive max-reuse-tcp-queries *ratelimit-size prefetch-key http-max-streams http-nodelay " +
		"serve-expired-* max-ecs-tree-size-ipv6", true, "sotto needs no such tuning"},
	{"do-udp=yes do-tcp=yes harden-glue=yes harden-dnssec-stripped=yes harden-below-nxdomain=yes harden-short-bufsize harden-large-queries " +
		"hide-version hide-trustanchor version minimal-responses val-clean-additional=yes ede=yes ede-serve-expired answer-cookie=yes " +
		"root-key-sentinel=yes pad-*=yes tls-system-cert=yes tls-use-sni=yes use-caps-for-id=no harden-referral-path=no qname-minimisation-strict=no " +
		"harden-algo-downgrade=no *tcp-upstream=no *-no-cache=no stub-prime=no insecure-lan-zones define-tag", true, "sotto does this, or as good, by itself"},
	{"use-caps-for-id caps-*", false, "sotto does not vary the case of names; it uses cookies and random ports"},
	{"dns64-prefix", false, "module-config has no dns64, so it did nothing"},
	{"deny-any", false, "sotto keeps its replies to ANY by UDP small"},
	{"unblock-lan-zones", false, "sotto asks about a private reverse zone only if it has a forward entry"},
	{"cookie-secret", false, "import prints no secret; put it in a file, and set cookie-secret-file"},
	{"proxy-protocol-port", false, "sotto knows a proxy by its address; list those in listen.proxies, or their queries will fail"},
	{"interface-action", false, "sotto admits clients by their addresses; list those in access.allow"},
	{"interface-tag*", false, "give the listener a view"},
	{"response-ip* local-zone-override", false, "write it as a rule of a policy zone"},
	{"ratelimit-* ip-ratelimit-* wait-limit-* tcp-connection-limit", false, "sotto gives each client and zone a fair share; see also rate-limit.overrides"},
	{"client-subnet-always-forward", false, "list the downstream resolvers in client-subnet.trusted, and where their subnets may go in client-subnet.zones"},
	{"allow-notify", false, "sotto takes NOTIFY from a policy zone's primaries"},
	{"cachedb:", false, "it belongs to cachedb"},
	{"dnstap:", true, "dnstap is off, or sotto's has no such setting"},
}

func noteOnOption(kind string, o *option) Note {
	for _, reason := range unboundReasons {
		for pattern := range strings.FieldsSeq(reason.patterns) {
			name, value, _ := strings.Cut(pattern, "=")
			matches, _ := path.Match(name, o.name)
			if pattern == kind+":" || matches && (value == "" || value == o.value()) {
				return Note{Routine: reason.routine, Why: reason.why}
			}
		}
	}
	return Note{Why: whyNoSetting}
}
