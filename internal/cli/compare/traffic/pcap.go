package traffic

// This file takes the packets out of a capture. gopacket would add 4 MB to the program, with its tables of every
// protocol, so it serves only as the tests' writer and oracle.

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

// maxRecord leaves room for tcpdump's largest packet, of 256 KiB. A file may claim any size.
const maxRecord = 1 << 20

// A captureFile gives its packets in turn, each good until the next call, and then [io.EOF].
type captureFile interface {
	next() (packet []byte, link uint16, err error)
}

// records reads what both formats are made of.
type records struct {
	r     *bufio.Reader
	order binary.ByteOrder
	buf   []byte
}

// peek returns the start of the next record, or [io.EOF] if there is none.
func (f *records) peek(n int) ([]byte, error) {
	head, err := f.r.Peek(n)
	if errors.Is(err, io.EOF) && len(head) > 0 {
		return nil, io.ErrUnexpectedEOF
	}
	return head, err
}

// read returns a record that peek has seen the start of.
func (f *records) read(size uint64) ([]byte, error) {
	if size > maxRecord {
		return nil, fmt.Errorf("a packet claims to be %d bytes long", size)
	}
	f.buf = slices.Grow(f.buf[:0], int(size))[:size]
	_, err := io.ReadFull(f.r, f.buf)
	return f.buf, err
}

// orderOf tells the byte order from a magic number whose first byte in the big-endian order is given.
func orderOf(magic []byte, first byte) binary.ByteOrder {
	if magic[0] == first {
		return binary.BigEndian
	}
	return binary.LittleEndian
}

// A pcapFile is in tcpdump's format (draft-ietf-opsawg-pcap).
type pcapFile struct {
	records
	link uint16
}

func openPcap(r *bufio.Reader) (*pcapFile, error) {
	f := &pcapFile{records: records{r: r}}
	header, err := f.read(24)
	if err != nil {
		return nil, err
	}
	f.order = orderOf(header, 0xa1)
	f.link = uint16(f.order.Uint32(header[20:])) // the upper half is about checksums
	return f, nil
}

func (f *pcapFile) next() ([]byte, uint16, error) {
	const headerLen = 16
	header, err := f.peek(headerLen)
	if err != nil {
		return nil, 0, err
	}
	record, err := f.read(headerLen + uint64(f.order.Uint32(header[8:])))
	if err != nil {
		return nil, 0, err
	}
	return record[headerLen:], f.link, nil
}

// A pcapngFile is in Wireshark's format (draft-ietf-opsawg-pcapng).
type pcapngFile struct {
	records
	links []uint16 // of the present section's interfaces
}

// The types of block.
const (
	interfaceBlock      = 1
	obsoletePacketBlock = 2
	simplePacketBlock   = 3
	enhancedPacketBlock = 6
	sectionBlock        = 0x0a0d0d0a // the same in either byte order
)

const maxInterfaces = 1 << 16

var errDamagedBlock = errors.New("a block is damaged")

func (f *pcapngFile) next() ([]byte, uint16, error) {
	for {
		kind, body, err := f.block()
		switch {
		case err != nil:
			return nil, 0, err
		case kind == sectionBlock:
			f.links = nil
		case kind != interfaceBlock:
			return f.packetIn(kind, body)
		case len(body) < 8 || len(f.links) == maxInterfaces:
			return nil, 0, errDamagedBlock
		default:
			f.links = append(f.links, f.order.Uint16(body))
		}
	}
}

// block returns the next block of one of the types above.
func (f *pcapngFile) block() (kind uint32, body []byte, err error) {
	const framing = 12 // the type and the length before the body, and the length again after it
	for {
		head, err := f.peek(framing)
		if err != nil {
			return 0, nil, err
		}
		if binary.BigEndian.Uint32(head) == sectionBlock {
			f.order = orderOf(head[8:], 0x1a)
		}
		kind, size := f.order.Uint32(head), f.order.Uint32(head[4:])
		if size < framing {
			return 0, nil, errDamagedBlock
		}
		switch kind {
		case sectionBlock, interfaceBlock, obsoletePacketBlock, simplePacketBlock, enhancedPacketBlock:
			block, err := f.read(uint64(size))
			if err != nil {
				return 0, nil, err
			}
			return kind, block[8 : size-4], nil
		}
		if _, err := io.CopyN(io.Discard, f.r, int64(size)); errors.Is(err, io.EOF) {
			return 0, nil, io.ErrUnexpectedEOF
		} else if err != nil {
			return 0, nil, err
		}
	}
}

func (f *pcapngFile) packetIn(kind uint32, body []byte) ([]byte, uint16, error) {
	var device, size uint32
	switch {
	case kind == simplePacketBlock && len(body) >= 4:
		size, body = min(f.order.Uint32(body), uint32(len(body)-4)), body[4:]
	case len(body) < 20:
		return nil, 0, errDamagedBlock
	case kind == obsoletePacketBlock:
		device, size, body = uint32(f.order.Uint16(body)), f.order.Uint32(body[12:]), body[20:]
	default:
		device, size, body = f.order.Uint32(body), f.order.Uint32(body[12:]), body[20:]
	}
	if device >= uint32(len(f.links)) || size > uint32(len(body)) {
		return nil, 0, errDamagedBlock
	}
	return body[:size], f.links[device], nil
}
