package authority

import (
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/wire/layout"
	"github.com/sottodns/sotto/internal/zone/record"
)

// maxRepacked leaves room for a signature.
const maxRepacked = dns.MaxMsgSize - 1024

// withoutTypes packs a message again without the records of some types, and the signatures over them.
// The rest keep their order. Should that take more room than a message has, it returns several.
func withoutTypes(wire []byte, hides func(rrtype uint16) bool) ([][]byte, error) {
	m, err := dnswire.Parse(wire)
	if err != nil {
		return nil, err
	}
	all, err := record.Read(wire)
	if err != nil {
		return nil, err
	}
	keep := func(records []record.Record) (sets []dnswire.RRset) {
		for _, r := range records {
			signsHidden := r.Type == dns.TypeRRSIG && len(r.Data) >= 2 && hides(binary.BigEndian.Uint16(r.Data))
			if !hides(r.Type) && !signsHidden && r.Type != dns.TypeOPT {
				sets = append(sets, r.Set())
			}
		}
		return sets
	}
	m.Answer, m.Authority, m.Additional = keep(all.Answer), keep(all.Authority), keep(all.Additional)
	messages := packInParts(*m)
	if name, _, err := layout.AppendName(nil, wire, dnswire.HeaderLen); err == nil && m.Question.Name != "" {
		copy(messages[0][dnswire.HeaderLen:], name) // in the case that the client wrote
	}
	return messages, nil
}

func packInParts(m dnswire.Message) [][]byte {
	if wire := m.AppendWithin(nil, maxRepacked); len(m.Answer) < 2 || countAnswers(wire) > 0 || !isTransfer(m.Question.Type) && m.Question.Name != "" {
		return [][]byte{wire}
	}
	front, back, half := m, m, len(m.Answer)/2
	front.Answer, back.Answer = m.Answer[:half], m.Answer[half:]
	return slices.Concat(packInParts(front), packInParts(back))
}
