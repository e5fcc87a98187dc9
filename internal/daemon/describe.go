package daemon

import (
	"cmp"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/cache"
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/daemon/admin"
	"github.com/sottodns/sotto/internal/serve/server"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/resolver"
)

func describeEntry(hit cache.Hit) admin.Entry {
	e := admin.Entry{
		Name: hit.Name, Type: dnswire.TypeString(hit.Type), Kind: hit.Kind.String(), Status: hit.Status.String(),
		TTL: hit.Left, Reason: describeReason(hit.Reason), Records: recordLines(slices.Concat(hit.Records, hit.Authority)),
	}
	if scope := hit.Scope; scope != nil && scope.Subnet.IsValid() {
		e.Subnet = scope.Subnet.String()
	} else if scope != nil {
		e.Subnet = "none"
	}
	if hit.Type == cache.Subtree {
		e.Type = "subtree"
	}
	if hit.Status <= dnswire.Bogus && hit.Reason != nil {
		e.Kind = "failure"
	}
	return e
}

func describeReply(q dnswire.Question, r resolver.Response) admin.Reply {
	return admin.Reply{
		Name: q.Name, Type: dnswire.TypeString(q.Type), Rcode: dnswire.RcodeString(r.Rcode), Status: r.Status.String(),
		Reason: describeReason(r.Note), Answer: recordLines(r.Answer), Authority: recordLines(r.Authority),
	}
}

func describeReason(e *dnswire.Error) string {
	if e == nil {
		return ""
	}
	return cmp.Or(e.Error(), dns.ExtendedErrorCodeToString[e.Code])
}

func describeFailure(f server.Failure, device string) admin.Failure {
	return admin.Failure{
		Time: f.Time, Name: f.Question.Name, Type: dnswire.TypeString(f.Question.Type), Client: f.Client, Device: device,
		Code: f.Reason.Code, Error: dns.ExtendedErrorCodeToString[f.Reason.Code], Reason: describeReason(f.Reason), Remedy: remedy(f.Reason),
	}
}

// remedy is the gist of docs/errors.md.
func remedy(e *dnswire.Error) string {
	switch code := e.Code; {
	case code == dns.ExtendedErrorCodeSignatureExpired, code == dns.ExtendedErrorCodeSignatureNotYetValid:
		return "If many zones fail so, set this host's clock. If not, the zone's operator must sign it again."
	case code == dns.ExtendedErrorCodeRRSIGsMissing:
		return "If many zones fail so, a forwarder or the network strips signatures. For a private zone, give its forward entry validate: false."
	case e.Bogus():
		return "Only the zone's operator can mend this. If you are sure that it is no attack, `sotto ctl nta add` lets the zone pass for a time."
	case code == dns.ExtendedErrorCodeNoReachableAuthority, code == dns.ExtendedErrorCodeNetworkError:
		return "If many zones fail so, check this host's network with `sotto doctor`. If not, try again later."
	case code == dns.ExtendedErrorCodeNotReady:
		return "Check that the policy zone's primaries allow the transfer. The log says why it fails."
	}
	return "If the reason names a limit, raise it, or see who asks so much with `sotto ctl top`. Otherwise trace the name."
}

// recordLines leaves out the signatures, which a person cannot read.
func recordLines(sets []dnswire.RRset) (lines []string) {
	for _, set := range sets {
		set.Sigs = nil
		for line := range strings.Lines(zone.Format(set)) {
			lines = append(lines, strings.ReplaceAll(strings.TrimSpace(line), "\t", " "))
		}
	}
	return lines
}
