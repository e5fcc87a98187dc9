package authority

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/layout"
)

// These read and change a packed message in place. It must be at least a header long.

func hasOption(wire []byte, code uint16) bool {
	opt, _ := layout.Find(wire, layout.Additional, dns.TypeOPT)
	_, _, ok := layout.FindOption(wire, opt, code)
	return ok
}

// truncate sets TC and leaves no record but OPT, in place.
func truncate(wire []byte) []byte {
	opt, hasOPT := layout.Find(wire, layout.Additional, dns.TypeOPT)
	short := wire
	for first := range layout.Records(wire) {
		short = wire[:first.Start]
		break
	}
	setFlags(short, dnswire.TC, true)
	clear(short[6:dnswire.HeaderLen])
	if hasOPT {
		short, short[dnswire.HeaderLen-1] = append(short, wire[opt.Start:opt.End]...), 1
	}
	return short
}

func flagsOf(wire []byte) dnswire.Flags { return dnswire.Flags(binary.BigEndian.Uint16(wire[2:])) }

func setFlags(wire []byte, flags dnswire.Flags, on bool) {
	word := flagsOf(wire) &^ flags
	if on {
		word |= flags
	}
	binary.BigEndian.PutUint16(wire[2:], uint16(word))
}

// rcodeOf leaves out the bits that an OPT record may add.
func rcodeOf(wire []byte) int { return int(wire[3] & 0xF) }

func countAnswers(wire []byte) int { return int(binary.BigEndian.Uint16(wire[6:])) }

func hasExtendedRcode(wire []byte) bool {
	const beforeData = 6
	opt, ok := layout.Find(wire, layout.Additional, dns.TypeOPT)
	return ok && wire[opt.Data-beforeData] != 0
}

// typeOffset returns where the first question has its type, or 0.
func typeOffset(wire []byte) int {
	for at := range layout.QuestionTypes(wire) {
		return at
	}
	return 0
}

// questionType returns 0 if there is no question.
func questionType(wire []byte) uint16 {
	if at := typeOffset(wire); at != 0 {
		return binary.BigEndian.Uint16(wire[at:])
	}
	return 0
}

// setQuestionType needs a message that has a question.
func setQuestionType(wire []byte, qtype uint16) {
	binary.BigEndian.PutUint16(wire[typeOffset(wire):], qtype)
}

func isClassIN(wire []byte) bool {
	at := typeOffset(wire)
	return at != 0 && at+4 <= len(wire) && binary.BigEndian.Uint16(wire[at+2:]) == dns.ClassINET
}
