package traffic

import (
	"bufio"
	"errors"
	"io"

	"github.com/sottodns/sotto/dnswire"
)

func readPcap(r *bufio.Reader, yield func(Entry) bool) {
	file, err := openPcap(r)
	if err != nil {
		yield(broken(Place{}, err))
		return
	}
	readPackets(file, yield)
}

func readPcapng(r *bufio.Reader, yield func(Entry) bool) {
	readPackets(&pcapngFile{records: records{r: r}}, yield)
}

func readPackets(file captureFile, yield func(Entry) bool) {
	var d decoder
	for at := (Place{"packet", 1}); ; at.Number++ {
		packet, link, err := file.next()
		if err != nil {
			if !errors.Is(err, io.EOF) {
				yield(broken(at, err))
			}
			return
		}
		for _, e := range d.decode(packet, link) {
			e.Place = at
			if !yield(e) {
				return
			}
		}
	}
}

// A decoder finds the queries in packets. Its fields are room that each packet uses anew.
type decoder struct {
	query   dnswire.Query
	entries []Entry
}

// decode returns entries that are good until its next call.
func (d *decoder) decode(packet []byte, link uint16) []Entry {
	d.entries = d.entries[:0]
	switch s, err := segmentIn(packet, link); {
	case err != nil:
		return append(d.entries, Entry{Problem: err.Error()})
	case s.protocol == protocolUDP && s.port != netBIOSPort:
		d.add(s.payload, s.port == 53)
	case s.protocol == protocolTCP:
		d.addSegment(s.payload, s.port == 53)
	}
	return d.entries
}

// add takes a message for any port, since a resolver under trial often listens at another. Only at port 53
// is one that is no query a problem.
func (d *decoder) add(message []byte, isDNS bool) {
	e, ok := readQuery(message, &d.query, isDNS)
	if ok {
		d.entries = append(d.entries, e)
	}
}

// netBIOSPort gets queries of the same form, with RD set. Those of multicast DNS and LLMNR lack it.
const netBIOSPort = 137

// addSegment takes the messages of one TCP segment. Clients put a query in one, or its length in one and
// the rest in the next, so streams are not put together again.
func (d *decoder) addSegment(data []byte, isDNS bool) {
	for len(data) > 2 {
		length := int(be.Uint16(data))
		if length < dnswire.HeaderLen || 2+length > len(data) || d.query.Read(data[2:2+length]) != nil {
			d.add(data, isDNS)
			return
		}
		d.add(data[2:2+length], isDNS)
		data = data[2+length:]
	}
}
