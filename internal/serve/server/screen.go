package server

import (
	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/net/transport"
	"github.com/sottodns/sotto/internal/serve/cookie"
	"github.com/sottodns/sotto/internal/serve/envelope"
)

var (
	errProhibited = dnswire.Errorf(dns.ExtendedErrorCodeProhibited, "", "your address is not in access.allow")
	errBusy       = dnswire.Errorf(dns.ExtendedErrorCodeOther, "", "too many queries are waiting (limits.in-flight, limits.per-client)")
	errOverloaded = dnswire.Errorf(dns.ExtendedErrorCodeOther, "", "the resolver is overloaded")
	errNoMAC      = dnswire.Errorf(dns.ExtendedErrorCodeOther, "", "your device's MAC address, on which its view depends, has not been found")
	errClass      = dnswire.Errorf(dns.ExtendedErrorCodeNotSupported, "", "only class IN is served")
	errTransfer   = dnswire.Errorf(dns.ExtendedErrorCodeNotSupported, "", "a resolver has no zones to transfer")
	errTSIG       = dnswire.Errorf(dns.ExtendedErrorCodeNotSupported, "", "this resolver has no TSIG keys")
	errNXNAME     = dnswire.Errorf(dns.ExtendedErrorCodeInvalidQueryType, "", "NXNAME is not a type of data")
)

// options is the EDNS options of a query that its reply must answer. All others are ignored.
type options struct {
	hasCookie bool
	cookie    [cookie.ClientLen]byte // the client's part
	keepalive bool
	padding   bool
	nsid      bool
	subnetLen uint8 // of the subnet option's data; zero: there is none
	scope     uint8 // to echo in that
}

// screen returns the rcode for a query that is not to be resolved, and zero for one that is.
func (c *call) screen() (rcode int, why *dnswire.Error) {
	switch q := c.query; {
	case c.sealed() && envelope.Is(c.envelope.opened.Query()): // an envelope within an envelope
		return dns.RcodeRefused, nil
	case q.Flags.Opcode() != dns.OpcodeQuery:
		return dns.RcodeNotImplemented, nil
	case !c.wellFormed():
		return dns.RcodeFormatError, nil
	case q.EDNS.Version != 0:
		return dns.RcodeBadVers, nil
	case !c.readOptions(), q.Type == 0, q.Type == dns.TypeOPT, q.Type == dns.TypeTSIG:
		return dns.RcodeFormatError, nil
	case q.TSIG:
		return dns.RcodeRefused, errTSIG
	case q.Class != dns.ClassINET && !c.asksIdentity():
		return dns.RcodeRefused, errClass
	case q.Type == dns.TypeAXFR, q.Type == dns.TypeIXFR:
		return dns.RcodeRefused, errTransfer
	case q.Type == dns.TypeNXNAME: // RFC 9824 §3.5
		return dns.RcodeFormatError, errNXNAME
	case q.Type > dns.TypeNXNAME && q.Type < dns.TypeANY:
		return dns.RcodeNotImplemented, nil
	}
	return dns.RcodeSuccess, nil
}

// readOptions fills c.options, and reports whether the options are well formed.
func (c *call) readOptions() bool {
	for _, o := range c.query.EDNS.Options {
		switch o.Code {
		case dns.EDNS0COOKIE:
			if !cookie.WellFormed(o.Data) {
				return false
			}
			if !c.options.hasCookie && !c.sealed() {
				c.options.hasCookie, c.options.cookie = true, [cookie.ClientLen]byte(o.Data)
			}
		case dns.EDNS0TCPKEEPALIVE:
			c.options.keepalive = c.req.Protocol == transport.TCP || c.req.Protocol == transport.TLS
			if c.options.keepalive && len(o.Data) > 0 { // RFC 7828 §3.1
				return false
			}
		case dns.EDNS0NSID: // whatever it holds (RFC 5001 §2.2)
			c.options.nsid = len(c.settings.Identity) > 0
		case dns.EDNS0SUBNET:
			if c.settings.ClientSubnet.On && !c.readSubnet(o.Data) {
				c.options.subnetLen = 0
				return false
			}
		case dns.EDNS0PADDING:
			c.options.padding = c.req.Protocol.Encrypted() && !c.sealed()
		case dnswire.OptionCovertOK:
			if len(o.Data) > 0 {
				return false
			}
		}
	}
	return true
}
