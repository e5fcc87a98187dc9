package authority_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/internal/auth/authority"
)

const (
	// bulk makes a zone too large to be written at each update, and to be folded while a test looks at it.
	bulk = "$GENERATE 1-12000 bulk$ TXT " + filler + "\n"
	// some is only the first of these.
	some   = "$GENERATE 1-100 bulk$ TXT " + filler + "\n"
	filler = "0123456789012345678901234567890123456789012345678901234567890123456789012345678901234567890123456789" +
		"0123456789012345678901234567890123456789012345678901234567890123456789012345678901234567890123456789"
	open = updatable + ", transfer: {allow: loopback, covert: strip}"
)

// crashed returns a site, not started, with the files that a kill would leave.
func (s *site) crashed() *site {
	journal := s.read("zone.journal") // first, as the server reads them
	return newSite(s.t, files{"zone.journal": journal, "zone": s.read("zone")})
}

func (s *site) mustUpdate(lines ...string) {
	s.t.Helper()
	if rcode := s.update(lines...); rcode != dns.RcodeSuccess {
		s.t.Fatalf("%s: %s", lines, dns.RcodeToString[rcode])
	}
}

func (s *site) wantNames(present, absent string) {
	s.t.Helper()
	for name := range strings.FieldsSeq(present) {
		want(s.t, s.ask(name+".example.", dns.TypeA), oneA)
	}
	for name := range strings.FieldsSeq(absent) {
		want(s.t, s.ask(name+".example.", dns.TypeA), nxDomain)
	}
}

func ixfr(serial uint32, options ...option) *dns.Msg {
	m := new(dns.Msg).SetIxfr("example.", serial, ".", ".").SetEdns0(1232, false)
	for _, o := range options {
		o(m)
	}
	return m
}

// outline gives a transfer as its serials and the first labels of its other records.
func outline(text string) string {
	var words []string
	for line := range strings.Lines(text) {
		if fields := strings.Fields(line); fields[3] == "SOA" {
			words = append(words, fields[6])
		} else {
			words = append(words, strings.Split(fields[0], ".")[0])
		}
	}
	return strings.Join(words, " ")
}

func (s *site) wantIXFR(m *dns.Msg, expected string) {
	s.t.Helper()
	if got := outline(must(s.transfer(m))); got != expected {
		s.t.Errorf("from serial %d: got %.200s, want %s", m.Ns[0].(*dns.SOA).Serial, got, expected)
	}
}

func TestIXFR(t *testing.T) {
	s := serve(t, public, open)
	s.mustUpdate("add a A 192.0.2.1", "add gone A 192.0.2.1")
	s.mustUpdate("delete-name gone A 192.0.2.1", "delete www A 192.0.2.1")
	s.write("zone", strings.Replace(s.read("zone"), " 3 3600 ", " 7 3600 ", 1)+"mine.example. A 192.0.2.1\n")
	s.reload(example(open))
	for _, s := range []*site{s, s.crashed().start(example(open))} {
		s.wantIXFR(ixfr(1), "7 1 www 7 a mine 7")
		s.wantIXFR(ixfr(2, signed), "7 2 gone www 7 mine 7")
		s.wantIXFR(ixfr(5), "7 example a mine ns 7")
		want(t, s.send("tcp", ixfr(7)), "NOERROR aa [SOA] [] []")
		want(t, s.send("tcp", ixfr(8)), "NOERROR aa [SOA] [] []")
		want(t, s.send("udp", ixfr(3, signed)), "NOERROR aa [SOA SOA SOA A SOA] [] []")
		want(t, s.send("udp", ixfr(5)), "NOERROR aa [SOA] [] []")
	}
	s.mustUpdate("add long TXT " + strings.Repeat(filler+" ", 7))
	want(t, s.send("udp", ixfr(7)), "NOERROR aa [SOA] [] []")
}

func TestASerialThatStoodForTwoVersionsGetsTheWholeZone(t *testing.T) {
	s := serve(t, public, open)
	s.write("zone", apex)
	s.reload(example(open))
	s.mustUpdate("add a A 192.0.2.1")
	s.mustUpdate("add b A 192.0.2.1")
	s.wantIXFR(ixfr(1), "3 example a b ns 3")
	s.wantIXFR(ixfr(2), "3 2 3 b 3")

	s.Close()
	s.write("zone", strings.Replace(apex, " 1 ", " 2 ", 1))
	s.start(example(open)).await("undoes changes that updates had made")
	s.mustUpdate("add c A 192.0.2.1")
	s.mustUpdate("add d A 192.0.2.1")
	s.wantIXFR(ixfr(3), "4 example c d ns 4")
}

func TestNoDifferenceLeaksACovertRecord(t *testing.T) {
	s := serve(t, public, updatable+", transfer: {allow: loopback, covert: strip, covert-allow: key k}")
	const note = ` TYPE61441 \# 1 00`
	s.mustUpdate("add first" + note)
	s.mustUpdate("add second"+note, "add a A 192.0.2.1")
	s.wantIXFR(ixfr(2, covertOK, signed), "3 2 3 a second 3")
	s.wantIXFR(ixfr(2, covertOK), "3 2 3 a 3")
	s.wantIXFR(ixfr(2, signed), "3 2 3 a 3")
	want(t, s.send("udp", ixfr(2)), "NOERROR aa [SOA SOA SOA A SOA] [] []")
	s.mustUpdate("delete first" + note)
	s.wantIXFR(ixfr(1, covertOK, signed), "4 1 4 a second 4")
	s.wantIXFR(ixfr(3, covertOK, signed), "4 example a ns www second 4")
	s.wantIXFR(ixfr(3), "4 3 4 4")
	if mode := must(os.Stat(s.path("zone.journal"))).Mode(); mode != 0o600 {
		t.Errorf("the journal has mode %v", mode)
	}
}

func TestNarrowingTheCovertTypesPublishesNothingFromTheJournal(t *testing.T) {
	s := serve(t, public+bulk, open)
	s.mustUpdate(`add a TYPE61441 \# 1 00`)
	next := s.crashed()
	if err := authority.Check(next.configure(example(open) + "covert: {types: 61500-61600}")); err == nil || !strings.Contains(err.Error(), "outside the covert types") {
		t.Error(err)
	}
}

func TestEachServedDifferenceLeadsToTheWholeZone(t *testing.T) {
	random, s := rand.New(rand.NewPCG(1, 2)), serve(t, public+some, open)
	whole := func() map[string]bool {
		records := map[string]bool{}
		for line := range strings.Lines(must(s.transfer(query("example.", dns.TypeAXFR)))) {
			records[line] = true
		}
		return records
	}
	versions := map[uint32]map[string]bool{}
	for round := range 40 {
		versions[s.serial()] = whole()
		var lines []string
		for range 1 + random.IntN(4) {
			verb := []string{"add", "add", "add", "delete", "delete-set", "delete-name"}[random.IntN(6)]
			data := []string{"A 192.0.2.1", "A 192.0.2.2", "NS ns", "CNAME www", "CNAME WWW", `TYPE61441 \# 1 00`}[random.IntN(6)]
			lines = append(lines, fmt.Sprint(verb, " ", []string{"a", "b.a", "c"}[random.IntN(3)], " ", 60+random.IntN(2), " ", data))
		}
		s.mustUpdate(lines...)
		if round%15 == 14 {
			before := whole()
			s = s.crashed().start(example(open))
			if !maps.Equal(before, whole()) {
				t.Fatalf("round %d: a crash has changed the zone", round)
			}
		}
	}
	delete(versions, s.serial())
	latest := whole()
	for serial, records := range versions {
		lines, adding := slices.Collect(strings.Lines(must(s.transfer(ixfr(serial))))), true
		for _, line := range lines[1 : len(lines)-1] {
			adding = adding != strings.Contains(line, "SOA")
			if records[line] == adding {
				t.Fatalf("from %d: this is no change: %s", serial, line)
			}
			records[line] = adding
		}
		maps.DeleteFunc(records, func(_ string, there bool) bool { return !there })
		if !maps.Equal(records, latest) {
			t.Errorf("from %d: the difference leads to another zone:\n%s", serial, lines)
		}
	}
}

func TestALargeZonesFileIsWrittenOnlyByAFold(t *testing.T) {
	s := serve(t, public+bulk, open)
	s.mustUpdate("add a A 192.0.2.1", "delete www A 192.0.2.1")
	if s.read("zone") != public+bulk {
		t.Error("the update wrote the zone file")
	}
	s.crashed().start(example(open)).wantNames("a", "www")
	s.Close()
	newSite(t, files{"zone": s.read("zone")}).start(example(open)).wantNames("a", "www")
	if s.read("zone.orig") != public+bulk {
		t.Error("the original was not kept")
	}
	s.start(example(open)).wantIXFR(ixfr(1), "2 1 www 2 a 2")
}

func TestAZoneThatIsTakenOutOfServiceIsFolded(t *testing.T) {
	s := serve(t, public+bulk, open)
	s.mustUpdate("add a A 192.0.2.1")
	s.write("other", apex)
	s.reload("zones: [{name: example, file: other}]")
	s.await("may lack the changes")
	if !strings.Contains(s.read("zone"), "\na.example.") {
		t.Error("the old file lacks the update")
	}
}

func TestAFileThatIsMovedWithoutItsJournalLosesNoUpdate(t *testing.T) {
	s := serve(t, public+bulk, open)
	s.mustUpdate("add a A 192.0.2.1")
	check(os.Rename(s.path("zone"), s.path("moved")))
	s.reload("zones: [{name: example, file: moved}]")
	s.wantNames("a", "")
	journal := s.read("moved.journal")
	newSite(t, files{"zone.journal": journal, "zone": s.read("moved")}).start(example(open)).wantNames("a", "")
}

func TestAJournalThatOthersCanReadGetsNoCovertRecord(t *testing.T) {
	s := serve(t, public+bulk, open)
	s.mustUpdate("add a A 192.0.2.1")
	for _, restart := range []bool{false, true} {
		if restart {
			s.Close()
		}
		check(os.Chmod(s.path("zone.journal"), 0o644)) // as when a backup is put back
		if restart {
			s.start(example(open))
		}
		s.mustUpdate(`add a TYPE61441 \# 1 00`)
		if mode := must(os.Stat(s.path("zone.journal"))).Mode(); mode != 0o600 {
			t.Errorf("restart %v: the journal has mode %v", restart, mode)
		}
	}
}

func TestAnEditAfterAFoldThatWasCutShortStands(t *testing.T) {
	s := serve(t, public+bulk, open)
	s.mustUpdate("add a A 192.0.2.1")
	untold := s.read("zone.journal")
	s.Close()
	s.write("zone.journal", untold)
	s.write("zone", strings.Replace(s.read("zone"), "\na.example.", "\nb.example.", 1))
	s.start(example(open)).wantNames("b", "a")
}

func TestTheJournalIsFoldedAndBoundedWhileUpdatesGoOn(t *testing.T) {
	s := serve(t, public+some, open)
	long := strings.Repeat(filler+" ", 200)
	var clients sync.WaitGroup
	for client := range 4 {
		clients.Go(func() {
			for i := range 25 {
				s.update(fmt.Sprintf("delete-name long%d TXT t", client), fmt.Sprintf("add long%d TXT %d %s", client, i, long))
			}
		})
	}
	clients.Wait()
	s.await("zone file writtenmap[serial:101")
	if size := len(s.read("zone.journal")); size > 1<<20+100 {
		t.Errorf("after 8 MB of changes, the journal has %d bytes", size)
	}
	s = s.crashed().start(example(open))
	if strings.Count(must(s.transfer(ixfr(1))), "SOA") != 2 || strings.Count(must(s.transfer(ixfr(100))), "SOA") != 4 {
		t.Error("want the whole zone for the first serial, and a difference for a late one")
	}
}

func TestAnEditAndTheJournalAreMerged(t *testing.T) {
	const mine = "mine.example. A 192.0.2.1\n"
	for name, takeUp := range map[string]func(*site) *site{
		"by a reload":  func(s *site) *site { s.reload(example(open)); return s },
		"by an update": func(s *site) *site { s.mustUpdate("if-name mine A 192.0.2.1"); return s },
		"after a kill": func(s *site) *site { return s.crashed().start(example(open)) },
		"after a stop": func(s *site) *site { s.Close(); return s.start(example(open)) },
	} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, public+bulk, open)
			s.mustUpdate("add a A 192.0.2.1")
			s.mustUpdate("delete www A 192.0.2.1")
			s.write("zone", strings.Replace(public, " 1 ", " 2 ", 1)+bulk+mine)
			s = takeUp(s)
			s.await("made again on top of the edit")
			s.wantNames("a mine", "www")
			if s.serial() != 4 || !strings.Contains(s.read("zone.orig"), mine) || !strings.Contains(s.read("zone"), "\na.example.") {
				t.Errorf("serial %d, or the files are not up to date", s.serial())
			}
		})
	}
}

func TestAnEditOfAnOlderFileLosesNoUpdate(t *testing.T) {
	s := serve(t, public, open)
	s.mustUpdate("add a A 192.0.2.1")
	inEditor := s.read("zone")
	s.mustUpdate("add b A 192.0.2.1")
	s.write("zone", inEditor+"b.example. CNAME www.example.\n")
	if err := s.Reload(s.configure(example(open))); err == nil || !strings.Contains(err.Error(), "CNAME must stand alone") {
		t.Errorf("an edit that clashes: %v", err)
	}
	s.write("zone", inEditor+"mine.example. A 192.0.2.1\n")
	s.reload(example(open))
	s.wantNames("a b mine", "")
	s.wantIXFR(ixfr(3), "4 3 4 mine 4")

	s.write("zone", inEditor) // a backup, put back on purpose
	s.reload(example(open))
	s.wantNames("a", "b mine")
}

func TestASecondEditThatDropsAnUpdateDrawsAWarning(t *testing.T) {
	s := serve(t, public+bulk, open)
	s.mustUpdate("add a A 192.0.2.1")
	for _, mine := range []string{"first", "second"} {
		s.write("zone", public+bulk+mine+".example. A 192.0.2.1\n")
		s.reload(example(open))
	}
	s.await("undoes changes that updates had mademap[first:a.example. A records:1")
}

func TestALostOrDamagedJournal(t *testing.T) {
	s := serve(t, public+bulk, open)
	s.mustUpdate("add a A 192.0.2.1")
	check(os.Remove(s.path("zone.journal")))
	s.mustUpdate("add b A 192.0.2.1")
	whole := s.read("zone.journal")

	next := s.crashed()
	next.write("zone.journal", whole[:len(whole)-1])
	next.start(example(open)).await("incomplete or damaged entry")
	next.mustUpdate("add c A 192.0.2.1")
	next.crashed().start(example(open)).wantNames("a c", "b")

	spoil := func(journal string) string { return journal[:60] + "?" + journal[61:] }
	for journal, says := range map[string]string{spoil(whole): "is damaged at byte 25", strings.Replace(whole, "journal 1", "journal 2", 1): "later release"} {
		next = s.crashed()
		next.write("zone.journal", journal)
		if err := authority.Check(next.configure(example(open))); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %s", err, says)
		}
	}

	s.Close() // so that the zone file has all
	damaged := spoil(s.read("zone.journal"))
	s.write("zone.journal", damaged)
	s.start(example(open)).await("is damaged at byte 25")
	s.mustUpdate("add c A 192.0.2.1")
	s.wantNames("a b c", "")
	if s.read("zone.journal.damaged") != damaged {
		t.Error("the damaged journal was not kept")
	}
}

func TestASecondaryJournalsDifferencesAndPassesThemOn(t *testing.T) {
	primary := serve(t, public+bulk, open)
	settings := example(fmt.Sprintf("primaries: %q, transfer: {allow: loopback}", primary.Addr()))
	s := newSite(t, nil).start(settings)
	s.await("zone transferred")
	saved := s.read("zone")
	primary.mustUpdate("add a A 192.0.2.1")
	s.send("udp", new(dns.Msg).SetNotify("example."))
	s.await("zone transferred")
	primary.await("records:5")
	primary.Close()
	if s.read("zone") != saved {
		t.Error("the difference wrote the zone file")
	}
	next := s.crashed().start(settings)
	next.wantNames("a", "")
	next.wantIXFR(ixfr(1), "2 1 2 a 2")
}
