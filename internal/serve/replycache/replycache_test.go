package replycache

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

var (
	noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	www  = dnswire.Question{Name: dnswire.MustName("www.example."), Type: dns.TypeA}
)

func query(t *testing.T, flags dnswire.Flags, do bool) *dnswire.Query {
	t.Helper()
	m, parsed := dnswire.Message{Question: www, Flags: flags, EDNS: &dnswire.EDNS{DO: do}}, new(dnswire.Query)
	if err := parsed.Read(m.Append(nil)); err != nil {
		t.Fatal(err)
	}
	return parsed
}

// response has records in every section, whose owners are compressed in whole, in part and not at all.
func response(ttl uint32) dnswire.Message {
	set := func(owner string) []dnswire.RRset {
		return []dnswire.RRset{{Name: dnswire.MustName(owner), Type: dns.TypeA, TTL: ttl, Data: [][]byte{{192, 0, 2, 1}, {192, 0, 2, 2}}}}
	}
	return dnswire.Message{Question: www, Answer: set("www.example."), Authority: set("ns.example."), Additional: slices.Concat(set("test."), set("."))}
}

func TestEveryTTLAges(t *testing.T) {
	rs, q, aged := New(1<<20, dnswire.Covert{}), query(t, 0, false), response(11)
	rs.Put(0, q, response(60), rs.Epoch(), 50, noon)
	if got, _ := rs.Append([]byte("prefix"), 0, q, noon.Add(49*time.Second)); !bytes.Equal(got, aged.Append([]byte("prefix"))) {
		t.Errorf("the aged reply is %x", got)
	}
}

func TestAReplyIsForOneSortOfQueryInOneEpoch(t *testing.T) {
	rs, plain := New(1<<20, dnswire.Covert{}), query(t, 0, false)
	has := func(to Audience, q *dnswire.Query, age time.Duration) bool {
		_, ok := rs.Append(nil, to, q, noon.Add(age))
		return ok
	}
	first := rs.Epoch()
	rs.Put(0, plain, response(60), first, 50, noon)
	if !has(0, plain, 0) {
		t.Fatal("the reply was not kept")
	}
	for when, served := range map[string]bool{
		"late": has(0, plain, 50*time.Second), "after the clock was set back": has(0, plain, -time.Minute),
		"for CD": has(0, query(t, dnswire.CD, false), 0), "for DO": has(0, query(t, 0, true), 0), "to another audience": has(1, plain, 0),
	} {
		if served {
			t.Errorf("the reply is served %s", when)
		}
	}
	rs.Forget()
	rs.Put(0, plain, response(60), first, 50, noon)
	if has(0, plain, 0) {
		t.Error("a reply from an earlier epoch is served")
	}
}

func TestCovertRecordsAreRefused(t *testing.T) {
	const covertType = dnswire.FirstCovertType
	data, sig := [][]byte{{192, 0, 2, 1}}, [][]byte{append(be.AppendUint16(nil, covertType), "signed"...)}
	// Replies for which the type is ordinary show that nothing else is in the way.
	var other dnswire.Covert
	if err := other.UnmarshalText(fmt.Append(nil, dnswire.LastCovertType)); err != nil {
		t.Fatal(err)
	}
	kept := func(covert dnswire.Covert, m dnswire.Message) bool {
		rs := New(1<<20, covert)
		m.Question = www
		rs.Put(0, query(t, 0, true), m, rs.Epoch(), 60, noon)
		return rs.Bytes() > 0
	}
	for form, set := range map[string]dnswire.RRset{
		"record":                   {Name: www.Name, Type: covertType, Data: data},
		"signature":                {Name: www.Name, Type: dns.TypeRRSIG, Data: sig},
		"signature on another set": {Name: www.Name, Type: dns.TypeA, Data: data, Sigs: sig},
	} {
		sets := []dnswire.RRset{response(60).Answer[0], set}
		for section, m := range map[string]dnswire.Message{"answer": {Answer: sets}, "authority": {Authority: sets}, "additional": {Additional: sets}} {
			if covert, ordinary := kept(dnswire.Covert{}, m), kept(other, m); covert || !ordinary {
				t.Errorf("a %s in the %s section: kept when covert: %t; kept when ordinary: %t", form, section, covert, ordinary)
			}
		}
	}
}

func TestNoReplyOutlivesItsEpochOnAnyThread(t *testing.T) {
	rs, q := New(1<<20, dnswire.Covert{}), query(t, 0, false)
	epochOf := func(reply []byte) Epoch { return Epoch(be.Uint32(reply[len(reply)-4:])) }
	var threads sync.WaitGroup
	for range 4 {
		threads.Go(func() {
			for i := range 2000 {
				epoch := rs.Epoch()
				if reply, ok := rs.Append(nil, 0, q, noon); ok && epochOf(reply) < epoch {
					t.Errorf("a reply of epoch %d is served in %d", epochOf(reply), epoch)
					return
				}
				m := dnswire.Message{Question: www, Answer: []dnswire.RRset{{Name: www.Name, Type: www.Type, Data: [][]byte{be.AppendUint32(nil, uint32(epoch))}}}}
				rs.Put(0, q, m, epoch, 60, noon)
				if i%20 == 0 {
					rs.Forget()
				}
			}
		})
	}
	threads.Wait()
	if rs.Epoch() != 400 {
		t.Errorf("400 epochs have ended, and this is number %d", rs.Epoch())
	}
}
