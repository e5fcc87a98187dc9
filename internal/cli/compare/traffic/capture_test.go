package traffic

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"pgregory.net/rapid"
)

func TestHeadersAreReadAsGopacketReadsThem(t *testing.T) {
	packets, _ := somePackets()
	rapid.Check(t, func(t *rapid.T) {
		ip := rapid.SampledFrom(packets).Draw(t, "packet")
		etherType := map[byte]string{4: "\x08\x00", 6: "\x86\xdd"}[ip[0]>>4]
		tags := rapid.SampledFrom([]string{"", "\x81\x00\x00\x07", "\x88\xa8\x00\x01\x81\x00\x00\x07"}).Draw(t, "tags")
		frame := slices.Concat(make([]byte, 12), []byte(tags+etherType), ip, make([]byte, rapid.IntRange(0, 9).Draw(t, "padding")))
		for range rapid.IntRange(0, 2).Draw(t, "changes") {
			frame[rapid.IntRange(12, len(frame)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "to")
		}
		frame = frame[:len(frame)-rapid.IntRange(0, 20).Draw(t, "cut")]

		got, err := segmentIn(frame, uint16(layers.LinkTypeEthernet))
		var udp layers.UDP
		var tcp layers.TCP
		var found []gopacket.LayerType
		parser := gopacket.NewDecodingLayerParser(layers.LayerTypeEthernet, new(layers.Ethernet), new(layers.Dot1Q), new(layers.IPv4), new(layers.IPv6), &udp, &tcp)
		parser.IgnoreUnsupported = true
		if parser.DecodeLayers(frame, &found) != nil {
			return // it also finds fault with options, which are not read here
		}
		var want segment
		if slices.Contains(found, layers.LayerTypeUDP) {
			want = segment{protocolUDP, uint16(udp.DstPort), udp.Payload}
		} else if slices.Contains(found, layers.LayerTypeTCP) {
			want = segment{protocolTCP, uint16(tcp.DstPort), tcp.Payload}
		}
		if got.protocol != want.protocol || got.port != want.port || !bytes.Equal(got.payload, want.payload) {
			t.Errorf("%x gave %v, %v; want %v", frame, got, err, want)
		}
	})
}

// gopacket writes only one byte order, and one kind of packet block.
func TestCapturesFromOtherWriters(t *testing.T) {
	ip := packet(false, false, 53, query("a.example."))
	size := uint32(len(ip))
	for _, order := range []binary.ByteOrder{binary.BigEndian, binary.LittleEndian} {
		pack := func(fields ...any) (b []byte) {
			for _, field := range fields {
				b = must(binary.Append(b, order, field))
			}
			return b
		}
		block := func(kind uint32, fields ...any) []byte {
			body := pack(fields...)
			body = append(body, make([]byte, -len(body)&3)...)
			return pack(kind, uint32(12+len(body)), body, uint32(12+len(body)))
		}
		section := block(sectionBlock, uint32(0x1a2b3c4d), []uint16{1, 0}, int64(-1))
		device := func(link uint16) []byte { return block(interfaceBlock, link, [6]byte{}) }
		enhanced := func(device, size uint32) []byte { return block(enhancedPacketBlock, device, [8]byte{}, size, size, ip) }
		pcap := pack(uint32(0xa1b23c4d), []uint16{2, 4}, []uint32{0, 0, 65535, 0})
		for want, file := range map[string][]byte{
			"a.example. A":               slices.Concat(pcap, pack([8]byte{}, 4+size, 4+size, uint32(2), ip)),
			"bad packet 1":               slices.Concat(pcap, pack([8]byte{}, []int32{-1, -1}, ip)),
			"bad the whole file":         pcap[:20],
			"a.example. A; a.example. A": slices.Concat(section, device(1), device(101), enhanced(1, size), block(10, make([]byte, 2*maxRecord)), section, device(101), enhanced(0, size)),
			"a.example. A; bad packet 2": slices.Concat(section, device(101), block(simplePacketBlock, size, ip), enhanced(1, size)),
			"a.example. A; a.example. A; bad packet 3": slices.Concat(section, device(101),
				block(obsoletePacketBlock, []uint16{0, 7}, [8]byte{}, size, size, ip), enhanced(0, size), enhanced(0, size+4)),
		} {
			if got := read(file); got != want {
				t.Errorf("%v: got %q, want %q", order, got, want)
			}
		}
	}
}
