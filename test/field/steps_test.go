package field

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing/synctest"
	"time"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/testnet/dnstest"
	"github.com/sottodns/sotto/internal/zone"
)

func (s *scenario) do(st *step) {
	switch st.verb {
	case "ask":
		s.ask(st)
	case "flood":
		s.flood(st)
	case "set":
		s.set(st, strings.ReplaceAll(st.rest(), "{dir}", s.dir))
	case "start":
		st.check(s.daemon().Start())
	case "fault":
		s.faults += st.rest() + "\n"
		st.check(s.world.SetFaults(s.faults))
	case "mend":
		s.faults = ""
		st.check(s.world.SetFaults(""))
	case "zone":
		s.changeZone(st)
	case "no-route":
		s.world.SetUnroutable(parse(st, st.next(), netip.ParsePrefix))
	case "tls":
		s.serveTLS(st)
	case "pin":
		key := s.world.NSK(parse(st, st.next(), dnswire.ParseName))
		s.write("pinned.nsk", zone.Format(key))
	case "delay":
		s.setDelay(st)
	case "loop":
		s.forwardBack(parse(st, st.next(), netip.ParseAddr))
	case "wait":
		time.Sleep(st.duration())
	case "jump":
		s.skew.Add(int64(st.duration()))
	case "join":
		s.background.Wait()
	case "forget":
		s.world.Forget()
		s.logged.TakeAll()
	case "sent":
		s.checkSent(st)
	case "connections":
		s.checkConnections(st)
	case "log":
		s.checkLog(st)
	case "stats":
		s.checkStats(st)
	default:
		st.failf("unknown step")
	}
	st.finish()
	synctest.Wait()
}

func (s *scenario) set(st *step, setting string) {
	if s.running != nil {
		st.failf("settings come before the first question")
	}
	s.settings = append(s.settings, setting)
}

func (s *scenario) changeZone(st *step) {
	z := dnstest.Zone{Name: st.next()}
	if file, ok := st.value("text"); ok {
		text, err := os.ReadFile(filepath.Join(s.dir, file))
		st.check(err)
		z.Text = string(text)
	} else if i := slices.IndexFunc(s.world.Spec.Zones, func(old dnstest.Zone) bool { return old.Name == z.Name }); i >= 0 {
		z.Text = s.world.Spec.Zones[i].Text
	}
	z.Options = st.rest()
	st.check(s.world.SetZone(z))
}

func (s *scenario) serveTLS(st *step) {
	if s.running != nil {
		st.failf("certificates come before the first question")
	}
	st.check(s.world.ServeTLS(parse(st, st.next(), dnswire.ParseName)))
}

func (s *scenario) setDelay(st *step) {
	server, delay := parse(st, st.next(), dnswire.ParseName), st.duration()
	for _, addr := range s.world.Addrs(server) {
		s.world.SetDelay(addr.Addr(), delay)
	}
}

func (s *scenario) forwardBack(addr netip.Addr) {
	handler := s.daemon().Handler()
	s.world.Handle(netip.AddrPortFrom(addr, 53), func(protocol transport.Protocol, _ netip.AddrPort, query []byte) []byte {
		return exchange(handler, protocol, loopback, query)
	})
}

// destination reads the filters that say where something went, and by which protocol.
func (s *scenario) destination(st *step) func(dnswire.Name, transport.Protocol) bool {
	to := st.name("to")
	if to != "" {
		s.world.Addrs(to) // panics for a misspelt server, at which any count would be zero
	}
	udp, tcp, tls, notTLS := st.flag("udp"), st.flag("tcp"), st.flag("tls"), st.flag("not-tls")
	return func(server dnswire.Name, protocol transport.Protocol) bool {
		switch {
		case to != "" && server != to:
		case udp && protocol != transport.UDP, tcp && protocol == transport.UDP:
		case tls && protocol != transport.TLS, notTLS && protocol == transport.TLS:
		default:
			return true
		}
		return false
	}
}

func (s *scenario) checkSent(st *step) {
	wanted, name, under := s.destination(st), st.name("name"), st.name("under")
	rrtype, code := option(st, "type", 0, zone.ParseType), option(st, "option", 0, strconv.Atoi)
	noEDNS, rd, sealed, unsealed := st.flag("no-edns"), st.flag("rd"), st.flag("sealed"), st.flag("clear")
	subnet, n := option(st, "subnet", netip.Prefix{}, netip.ParsePrefix), 0
	for _, x := range s.world.Exchanges() {
		q := x.Query
		_, hasOption := q.EDNS.Option(uint16(code))
		switch {
		case !wanted(x.Server, x.Protocol), name != "" && q.Question.Name != name, under != "" && !q.Question.Name.Within(under):
		case rrtype != 0 && q.Question.Type != rrtype, code != 0 && !hasOption, subnet.IsValid() && x.Subnet() != subnet:
		case sealed && !x.Sealed, unsealed && x.Sealed, noEDNS && q.EDNS != nil, rd && !q.Flags.Has(dnswire.RD):
		default:
			n++
		}
	}
	if !st.count("count", n) {
		st.failf("the step needs a count")
	}
}

func (s *scenario) checkConnections(st *step) {
	wanted := s.destination(st)
	made := slices.DeleteFunc(s.world.Connections(), func(c dnstest.Connection) bool { return !wanted(c.Server, c.Protocol) })
	if !st.count("count", len(made)) {
		st.failf("the step needs a count")
	}
}

func (s *scenario) checkLog(st *step) {
	s.daemon() // which logs as it is made
	pattern := st.next()
	lines := slices.DeleteFunc(s.logLines(), func(line string) bool { return !st.matches(pattern, line) })
	if !st.count("count", len(lines)) && len(lines) == 0 {
		st.failf("no log line matches")
	}
}

func (s *scenario) checkStats(st *step) {
	stats := s.daemon().Resolver().Stats()
	st.count("mismatched", int(stats.Mismatched))
	st.count("prefetches", int(stats.Prefetches))
	st.state("intercepted", stats.Intercepted)
	st.state("falling-back", stats.FallingBack)
}
