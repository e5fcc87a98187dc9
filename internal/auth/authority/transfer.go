package authority

import (
	"iter"
	"math"
	"slices"

	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/record"
	"github.com/sottodns/sotto/internal/zone/xfr"
)

// udpHistory is the most history, in bytes, that is searched for a difference that fits in a datagram.
const udpHistory = 16 << 10

// transfer answers AXFR and IXFR.
func (c *call) transfer() *dnswire.Message {
	z := c.state.zones[c.query.Question().Name]
	switch {
	case z == nil:
		return c.refuseTransfer("this server has no such zone")
	case !z.Transfer.admits(c):
		return c.refuseTransfer("the client is not in transfer.allow")
	case z.RequireTLS && !c.protocol.Encrypted():
		return c.refuseTransfer("this zone is transferred only over TLS")
	}
	data := z.current(c.server.now)
	shared := z.sharesCovertWith(c.client, c.tsig.KeyName())
	c.covertOK = c.covertOK && shared // from here on, it says whether covert records are sent
	switch {
	case data == nil:
		return c.notReady()
	case data.HasCovert() && shared && !c.covertOK && !z.StripCovert:
		return c.refuseTransfer("the zone holds covert records, the client did not send COVERT-OK, and transfer.covert is not strip")
	case c.query.Type == dns.TypeAXFR && c.udp():
		return c.reply(dns.RcodeFormatError)
	case c.query.Type == dns.TypeIXFR:
		return c.ixfr(z, data)
	}
	return c.sendTransfer(data, func() iter.Seq[dnswire.RRset] { return xfr.Whole(data, c.covertOK) })
}

// refuseTransfer tells the reason only to the log.
func (c *call) refuseTransfer(reason string) *dnswire.Message {
	c.logger().Info("refused a transfer", zap.String("reason", reason))
	return c.explain(dns.RcodeRefused, dns.ExtendedErrorCodeProhibited, "")
}

// ixfr sends the difference if the history has it, and otherwise the whole zone. The SOA alone tells a client
// that it is current or, by UDP, that it should come back by TCP (RFC 1995 §2).
func (c *call) ixfr(z *servedZone, data *zone.Zone) *dnswire.Message {
	s, err := record.Read(c.wire)
	if err != nil || len(s.Authority) != 1 || s.Authority[0].Type != dns.TypeSOA {
		return c.reply(dns.RcodeFormatError)
	}
	have, ok := zone.ParseTimers(s.Authority[0].Data)
	history, soa := z.store.history.Load(), c.adopt(&dnswire.Message{Flags: dnswire.AA, Answer: xfr.BareSOA(data)})
	switch {
	case !ok:
		return c.reply(dns.RcodeFormatError)
	case !zone.Newer(data.Serial(), have.Serial), c.udp() && c.sealed != nil:
		return soa
	case !c.udp():
		return c.sendTransfer(data, func() iter.Seq[dnswire.RRset] {
			if d, ok := history.Since(have.Serial, data, c.covertOK, math.MaxInt); ok {
				return xfr.Incremental(d.Removed, d.Added)
			}
			return xfr.Whole(data, c.covertOK)
		})
	}
	if d, ok := history.Since(have.Serial, data, c.covertOK, udpHistory); ok {
		m := c.adopt(&dnswire.Message{Flags: dnswire.AA, Answer: slices.Collect(xfr.Incremental(d.Removed, d.Added))})
		// Covert records wait for TCP, where the client's address is its own.
		if len(m.Append(nil)) <= c.query.UDPLimit()-c.tsig.Overhead() && !slices.ContainsFunc(m.Answer, func(r dnswire.RRset) bool { return z.covert.Has(r.Type) }) {
			return m
		}
	}
	return soa
}

// sendTransfer calls records only on a worker, and within the limit on transfers.
func (c *call) sendTransfer(data *zone.Zone, records func() iter.Seq[dnswire.RRset]) *dnswire.Message {
	if c.postpone() {
		return nil
	}
	if !c.server.transfers.take() {
		return c.busy()
	}
	defer c.server.transfers.release()
	var wire []byte
	count := 0
	for batch := range xfr.Batches(records()) {
		// Packed here, so that no record is left out to fit and no name takes the case of the question.
		wire = c.adopt(&dnswire.Message{Flags: dnswire.AA, Answer: batch}).Append(wire[:0])
		if err := c.send(c.tsig.Sign(wire, c.server.now())); err != nil {
			c.logger().Warn("a transfer broke off", zap.Error(err))
			return nil
		}
		count += len(batch)
	}
	c.logger().Info("zone sent", zap.Uint32("serial", data.Serial()), zap.Int("records", count))
	return nil
}
