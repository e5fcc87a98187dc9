package authority

import (
	"github.com/miekg/dns"
	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone"
	"github.com/sottodns/sotto/internal/zone/record"
	"github.com/sottodns/sotto/internal/zone/xfr"
)

// transfer answers AXFR and IXFR. IXFR gets the whole zone, so no difference ever shows a covert
// record that has since been deleted.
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
		if m := c.shortIXFR(data); m != nil {
			return m
		}
	}
	if c.postpone() {
		return nil
	}
	if !c.server.transfers.take() {
		return c.busy()
	}
	defer c.server.transfers.release()
	c.sendZone(data)
	return nil
}

// refuseTransfer tells the reason only to the log.
func (c *call) refuseTransfer(reason string) *dnswire.Message {
	c.logger().Info("refused a transfer", zap.String("reason", reason))
	return c.explain(dns.RcodeRefused, dns.ExtendedErrorCodeProhibited, "")
}

// shortIXFR returns the reply to an IXFR that takes no transfer: the SOA alone tells a client that it is
// current or, by UDP, that it should come back by TCP (RFC 1995 §2).
func (c *call) shortIXFR(data *zone.Zone) *dnswire.Message {
	s, err := record.Read(c.wire)
	if err != nil || len(s.Authority) != 1 || s.Authority[0].Type != dns.TypeSOA {
		return c.reply(dns.RcodeFormatError)
	}
	have, ok := zone.ParseTimers(s.Authority[0].Data)
	switch {
	case !ok:
		return c.reply(dns.RcodeFormatError)
	case c.udp() || !zone.Newer(data.Serial(), have.Serial):
		return c.adopt(&dnswire.Message{Flags: dnswire.AA, Answer: xfr.BareSOA(data)})
	}
	return nil
}

func (c *call) sendZone(data *zone.Zone) {
	var wire []byte
	for batch := range xfr.Batches(data, c.covertOK) {
		// Packed here, so that no record is left out to fit and no name takes the case of the question.
		wire = c.adopt(&dnswire.Message{Flags: dnswire.AA, Answer: batch}).Append(wire[:0])
		if err := c.send(c.tsig.Sign(wire, c.server.now())); err != nil {
			c.logger().Warn("a transfer broke off", zap.Error(err))
			return
		}
	}
	c.logger().Info("zone sent", zap.Uint32("serial", data.Serial()))
}
