package field

import (
	"context"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/listener"
	"github.com/sottodns/sotto/resolver"
)

var loopback = netip.MustParseAddr("127.0.0.1")

// A call is one question and its reply. Both are miekg/dns's, so that the client shares no code
// with the server.
type call struct {
	query, reply dns.Msg
	protocol     transport.Protocol
	from         netip.Addr

	size, sent int
	took       time.Duration
}

func (s *scenario) ask(st *step) {
	handler := s.daemon().Handler()
	arrow := slices.Index(st.words, "=>")
	if arrow < 0 {
		st.failf("the question needs => and an rcode")
		return
	}
	checks := st.words[arrow+1:]
	st.words = st.words[:arrow]
	var firstFailure sync.Once
	askAll := repeat(st, func(n int, c *call) {
		expect := &step{line: st.line, words: slices.Clone(checks)}
		s.make(expect, handler, c)
		s.judge(expect, c)
		if len(expect.faults) > 0 {
			expect.failf("in the reply to question %d:\n%v", n, &c.reply)
			firstFailure.Do(func() { s.report(expect) })
		}
	})
	if st.flag("background") {
		s.background.Go(askAll)
	} else {
		askAll()
	}
}

func (s *scenario) flood(st *step) {
	handler := s.daemon().Handler()
	s.background.Go(repeat(st, func(_ int, c *call) {
		query, err := c.query.Pack()
		if err != nil {
			s.t.Errorf("%s: %v", st.line, err)
			return
		}
		exchange(handler, c.protocol, c.from, query)
	}))
}

// repeat reads a step's question, and returns a function that has do ask it as often as the step says.
func repeat(st *step, do func(n int, c *call)) func() {
	model := readCall(st)
	times, every := option(st, "times", 1, strconv.Atoi), option(st, "every", 0, time.ParseDuration)
	return func() {
		var group sync.WaitGroup
		for n := range times {
			if n > 0 {
				time.Sleep(every)
			}
			group.Go(func() {
				c := model
				c.query = *model.query.Copy()
				c.query.Question[0].Name = strings.ReplaceAll(c.query.Question[0].Name, "{n}", strconv.Itoa(n))
				do(n, &c)
			})
		}
		group.Wait()
	}
}

func readCall(st *step) (c call) {
	c.query.SetQuestion(st.next(), st.rrtype())
	c.query.AuthenticatedData, c.query.CheckingDisabled, c.query.RecursionDesired = true, st.flag("cd"), !st.flag("no-rd")
	c.from = option(st, "from", loopback, netip.ParseAddr)
	if st.flag("tcp") {
		c.protocol = transport.TCP
	}
	if st.flag("no-edns") {
		return c
	}
	opt := c.query.SetEdns0(dnswire.UDPSize, st.flag("do")).IsEdns0()
	if st.flag("cookie") {
		opt.Option = append(opt.Option, &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: "0123456789abcdef"})
	}
	if subnet := option(st, "subnet", netip.Prefix{}, netip.ParsePrefix); subnet.IsValid() {
		family := map[bool]uint16{true: 1, false: 2}[subnet.Addr().Is4()]
		opt.Option = append(opt.Option, &dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: family, SourceNetmask: uint8(subnet.Bits()), Address: subnet.Addr().AsSlice()})
	}
	return c
}

func (s *scenario) make(st *step, handler listener.Handler, c *call) {
	query, err := c.query.Pack()
	if err != nil {
		st.check(err)
		return
	}
	sent := func() int { return int(s.running.Resolver().Stats().Sent.Clear) }
	start, before := time.Now(), sent()
	reply := exchange(handler, c.protocol, c.from, query)
	c.took, c.sent, c.size = time.Since(start), sent()-before, len(reply)
	st.check(c.reply.Unpack(reply))
}

// exchange does what the listener does with a query.
func exchange(h listener.Handler, protocol transport.Protocol, from netip.Addr, query []byte) []byte {
	req := listener.Request{Wire: query, Client: netip.AddrPortFrom(from, 5300), Protocol: protocol}
	reply, later := h.Quick(&req, nil)
	if later {
		h.Serve(context.Background(), &req, func(message []byte) error {
			reply = slices.Clone(message)
			return nil
		})
	}
	return reply
}

func (s *scenario) judge(st *step, c *call) {
	if got, want := dnswire.RcodeString(c.reply.Rcode), st.next(); got != want {
		st.failf("the rcode is %s, want %s", got, want)
	}
	st.state("ad", c.reply.AuthenticatedData)
	st.state("tc", c.reply.Truncated)
	st.count("size", c.size)
	st.count("sent", c.sent)
	compare(st, "took", c.took, time.ParseDuration)
	c.checkForm(st)
	c.checkAnswer(st)
	c.checkAuthority(st)
	c.checkScope(st)
	if why := c.checkError(st); st.flag("explained") {
		s.checkExplained(st, c.query.Question[0], why)
	}
	st.finish()
}

// checkForm checks what must hold of every reply.
func (c *call) checkForm(st *step) {
	limit := dns.MinMsgSize
	if opt := c.query.IsEdns0(); opt != nil {
		limit = int(opt.UDPSize())
	}
	if c.protocol == transport.UDP && c.size > limit {
		st.failf("the reply has %d bytes, and the client takes %d", c.size, limit)
	}
	if c.reply.Id != c.query.Id || !slices.Equal(c.reply.Question, c.query.Question) {
		st.failf("the reply does not repeat the ID and the question")
	}
	name := c.query.Question[0].Name
	for _, rr := range unsigned(c.reply.Answer) {
		owner := rr.Header().Name
		if _, dname := rr.(*dns.DNAME); !strings.EqualFold(owner, name) && (!dname || !dns.IsSubDomain(owner, name)) {
			st.failf("the answer is out of chain order at %s", owner)
		}
		if alias, ok := rr.(*dns.CNAME); ok {
			name = alias.Target
		}
	}
}

func (c *call) checkAnswer(st *step) {
	answer, last := unsigned(c.reply.Answer), ""
	if n := len(answer); n > 0 {
		last = strings.ReplaceAll(strings.TrimPrefix(answer[n-1].String(), answer[n-1].Header().String()), `"`, "")
	}
	counted := st.count("records", len(answer))
	if want, ok := st.value("data"); (ok || !counted) && last != want {
		st.failf("the answer ends in %q, want %q", last, want)
	}
	var ttl uint32
	for _, rr := range slices.Concat(c.reply.Answer, c.reply.Ns) {
		ttl = max(ttl, rr.Header().Ttl)
	}
	st.count("ttl", int(ttl))
}

func (c *call) checkAuthority(st *step) {
	var types []string
	for _, rr := range unsigned(c.reply.Ns) {
		types = append(types, dns.Type(rr.Header().Rrtype).String())
	}
	got := strings.Join(slices.Compact(types), ",")
	if want, ok := st.value("authority"); ok && got != want {
		st.failf("the authority section has %q, want %q", got, want)
	}
}

func (c *call) checkScope(st *step) {
	scope, asked, echo := -1, subnetOption(&c.query), subnetOption(&c.reply)
	if echo != nil {
		scope = int(echo.SourceScope)
		if asked == nil || echo.SourceNetmask != asked.SourceNetmask || !echo.Address.Equal(asked.Address) {
			st.failf("the reply has the subnet %v, and the query %v", echo, asked)
		}
	}
	if !st.count("scope", scope) && echo != nil {
		st.failf("unexpected subnet %v", echo)
	}
}

func subnetOption(m *dns.Msg) *dns.EDNS0_SUBNET {
	if opt := m.IsEdns0(); opt != nil {
		for _, o := range opt.Option {
			if subnet, ok := o.(*dns.EDNS0_SUBNET); ok {
				return subnet
			}
		}
	}
	return nil
}

// checkError returns the text of the extended error.
func (c *call) checkError(st *step) (why string) {
	code := -1
	if opt := c.reply.IsEdns0(); opt != nil {
		for _, o := range opt.Option {
			if ede, ok := o.(*dns.EDNS0_EDE); ok {
				code, why = int(ede.InfoCode), ede.ExtraText
			}
		}
	}
	if !st.count("ede", code) && code >= 0 {
		st.failf("unexpected extended error %d: %s", code, why)
	}
	if pattern, ok := st.value("why"); ok && !st.matches(pattern, why) {
		st.failf("the extended error says %q", why)
	}
	return why
}

// checkExplained looks for a failure's words in the log, and in a trace by a daemon of its own, as
// `sotto query --trace` makes.
func (s *scenario) checkExplained(st *step, q dns.Question, why string) {
	if why == "" || !slices.ContainsFunc(s.logLines(), func(line string) bool { return strings.Contains(line, why) }) {
		st.failf("the log does not say %q", why)
	}
	query := resolver.Query{Question: dnswire.Question{Name: dnswire.MustName(q.Name), Type: q.Qtype}, Trace: new(resolver.Trace)}
	if _, err := s.newDaemon(zap.NewNop()).Resolver().Answer(context.Background(), query); err == nil || err.Error() != why || len(query.Trace.Steps()) == 0 {
		st.failf("the trace ends in %q, and the client was told %q", err, why)
	}
}

func unsigned(rrs []dns.RR) []dns.RR {
	return slices.DeleteFunc(slices.Clone(rrs), func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG })
}
