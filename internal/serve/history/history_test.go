package history

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
)

const day = 24 * time.Hour

// A rig is a store with a clock that stands still, in a folder whose name is awkward in a URL.
type rig struct {
	testing.TB
	*Store
	path  string
	clock time.Time
	names map[string]string // of devices, by address
}

func newRig(t testing.TB) *rig {
	r := &rig{TB: t, path: filepath.Join(t.TempDir(), "a b?#%41", "history.db"), clock: time.Date(2027, 1, 8, 12, 30, 0, 0, time.UTC), names: map[string]string{}}
	r.Store = New(func(addr netip.Addr) string { return r.names[addr.String()] }, func() time.Time { return r.clock }, zap.NewNop())
	r.configure(7*day, 1<<30)
	t.Cleanup(r.finish)
	return r
}

func (r *rig) configure(keep time.Duration, size int64) { r.Configure(Settings{r.path, keep, size}) }

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) add(name, client string, result Result, age time.Duration) {
	r.Add(Query{Time: r.clock.Add(-age), Client: netip.MustParseAddr(client), Type: 1, Result: result}, []byte(dnswire.MustName(name)))
}

func (r *rig) search(f Filter) Page {
	r.Helper()
	page, err := r.Search(r.Context(), f)
	r.must(err)
	return page
}

func (r *rig) wantNames(f Filter, want string) {
	r.Helper()
	var names []string
	f.Limit = 10
	for _, e := range r.search(f).Queries {
		names = append(names, e.Name)
	}
	if got := strings.Join(names, " "); got != want {
		r.Errorf("%+v: got %q, want %q", f, got, want)
	}
}

// onDisk returns all that the store's files hold.
func (r *rig) onDisk() (all []byte) {
	files, err := os.ReadDir(filepath.Dir(r.path))
	r.must(err)
	for _, file := range files {
		contents, err := os.ReadFile(filepath.Join(filepath.Dir(r.path), file.Name()))
		r.must(err)
		all = append(all, contents...)
	}
	return all
}

func TestFilters(t *testing.T) {
	r := newRig(t)
	r.names["10.0.0.1"] = "Kim's\tphone"
	r.add("example.com", "10.0.0.1", Resolved, 3*time.Hour)
	r.add("ads.example.com", "10.0.0.1", Blocked, 2*time.Hour)
	r.add("notexample.com", "fd00::2", Failed, time.Hour)
	r.add(`100%\009_.test`, "10.0.1.3", Cached, 0)
	const odd = `100%\009_.test.`
	r.wantNames(Filter{}, odd+" notexample.com. ads.example.com. example.com.")
	r.wantNames(Filter{Name: "example.com"}, "ads.example.com. example.com.")
	r.wantNames(Filter{Name: ".example.com"}, "ads.example.com.")
	r.wantNames(Filter{Name: "xampl"}, "notexample.com. ads.example.com. example.com.")
	r.wantNames(Filter{Name: "%"}, odd)
	r.wantNames(Filter{Name: "blocked"}, "")
	r.wantNames(Filter{Results: []Result{Blocked, Failed}}, "notexample.com. ads.example.com.")
	r.wantNames(Filter{Clients: []netip.Prefix{netip.MustParsePrefix("10.0.1.0/24"), netip.MustParsePrefix("fd00::2/128")}}, odd+" notexample.com.")
	r.wantNames(Filter{Device: strings.ToUpper(r.search(Filter{Name: "ads", Limit: 1}).Queries[0].Device)}, "ads.example.com. example.com.")
	r.wantNames(Filter{Since: r.clock.Add(-time.Hour)}, odd+" notexample.com.")
}

// Whatever has been pruned, and however the clock has jumped, paging through a search gives what a plain list would.
func TestSearchesAgreeWithAList(t *testing.T) {
	r, random := newRig(t), rand.New(rand.NewPCG(1, 2))
	var all []Entry
	for round := range 4 {
		for range spanSize + round*100 {
			age := time.Duration(random.IntN(50)) * time.Minute
			if random.IntN(100) == 0 {
				age = time.Duration(random.IntN(20)-10) * day
			}
			e := Entry{
				ID: int64(len(all) + 1), Time: r.clock.Add(-age), Name: fmt.Sprintf("n%d.test.", random.IntN(30)),
				Client: fmt.Sprint("10.0.0.", random.IntN(4)), Result: [...]Result{Resolved, Blocked, Failed}[random.IntN(3)],
			}
			r.add(e.Name, e.Client, e.Result, age)
			all = append(all, e)
		}
		r.maintain(r.flush)
		r.clock = r.clock.Add(3 * day)
		r.prune(t.Context())

		like := all[random.IntN(len(all))]
		var got, want []int64
		for _, e := range slices.Backward(all) {
			if e.Name == like.Name && e.Client == like.Client && e.Result == like.Result && r.clock.Sub(e.Time) <= 7*day {
				want = append(want, e.ID)
			}
		}
		f := Filter{Name: like.Name, Clients: []netip.Prefix{netip.MustParsePrefix(like.Client + "/32")}, Results: []Result{like.Result}, Limit: 4}
		for more := true; more; {
			page := r.search(f)
			for _, e := range page.Queries {
				got, f.Before = append(got, e.ID), e.ID
			}
			more = page.More
		}
		if len(want) == 0 || !slices.Equal(got, want) {
			t.Fatalf("round %d: got %v, want %v", round, got, want)
		}
	}
}

func TestOverview(t *testing.T) {
	r := newRig(t)
	r.names["10.0.0.1"], r.names["fd00::1"] = "phone", "phone"
	r.add("old.test", "10.0.0.9", Blocked, 24*time.Hour)
	for range spanSize {
		r.add("ads.test", "10.0.0.1", Blocked, 23*time.Hour)
	}
	r.add("www.test", "fd00::1", Cached, 0)
	r.add("ads.test", "10.0.0.2", Blocked, 0)
	r.add("www.test", "10.0.0.3", Failed, 0)
	r.maintain(r.flush)
	r.names["10.0.0.2"] = "named late"
	o, err := r.Overview(t.Context(), 24)
	r.must(err)
	got := fmt.Sprint(len(o.Hours), o.Hours[0], o.Hours[23], o.BlockedNames, o.Devices)
	want := "24 {2027-01-07 13:00:00 +0000 UTC {4096 4096 0}} {2027-01-08 12:00:00 +0000 UTC {3 1 1}} [{ads.test. {4097 4097 0}}] " +
		"[{phone {4097 4096 0}} {10.0.0.3 {1 0 1}} {named late {1 1 0}}]"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestTheOverviewLacksWhatHasExpired(t *testing.T) {
	r := newRig(t)
	r.configure(time.Minute, 1<<30)
	r.add("ads.test", "10.0.0.1", Blocked, 2*time.Minute)
	r.maintain(r.flush)
	if o, err := r.Overview(t.Context(), 1); err != nil || len(o.Devices) > 0 {
		t.Errorf("got %v, %v", o, err)
	}
}

func TestAFileThatIsRemovedIsMadeAgain(t *testing.T) {
	r := newRig(t)
	r.add("before.test", "10.0.0.1", Cached, 0)
	r.maintain(r.flush)
	r.must(os.RemoveAll(filepath.Dir(r.path)))
	r.add("after.test", "10.0.0.1", Cached, 0)
	r.finish()
	if !bytes.Contains(r.onDisk(), []byte("after.test")) {
		t.Error("the later query is not on disk")
	}
}

func TestWhatHasExpiredOrIsErasedLeavesTheDisk(t *testing.T) {
	r := newRig(t)
	r.add("expired.test", "10.0.0.1", Blocked, 6*day)
	for range spanSize {
		r.add("erased.test", "10.0.0.1", Blocked, 0)
	}
	r.add("expired.test", "10.0.0.1", Blocked, 6*day)
	r.wantNames(Filter{Name: "expired"}, "expired.test. expired.test.")
	r.clock = r.clock.Add(2 * day)
	r.wantNames(Filter{Name: "expired"}, "")
	r.prune(t.Context())
	if disk := r.onDisk(); bytes.Contains(disk, []byte("expired")) || !bytes.Contains(disk, []byte("erased")) {
		t.Error("pruning should remove just what has expired")
	}
	if info, err := os.Stat(r.path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}

	r.add("erased.test", "10.0.0.1", Blocked, 0)
	r.configure(0, 0)
	r.must(r.Erase())
	if _, err := r.Search(t.Context(), Filter{}); !errors.Is(err, ErrOff) || len(r.onDisk()) > 0 {
		t.Errorf("got %v, with %d bytes left", err, len(r.onDisk()))
	}
	r.configure(day, 1<<30)
	r.add("new.test", "10.0.0.1", Cached, 0)
	r.wantNames(Filter{}, "new.test.")
}

func TestTheOldestGiveWayAtTheSize(t *testing.T) {
	const size = 1 << 20
	r := newRig(t)
	r.configure(day, size)
	for i := range 4 * spanSize {
		r.add(fmt.Sprintf("n%d.test", i), "10.0.0.1", Resolved, 0)
	}
	r.maintain(r.flush)
	stopped, stop := context.WithCancel(t.Context())
	stop()
	r.shrink(stopped)
	r.wantNames(Filter{Name: "n0."}, "n0.test.")
	r.shrink(t.Context())
	r.wantNames(Filter{Name: "n0."}, "")
	r.wantNames(Filter{Name: "n16000."}, "n16000.test.")
	r.finish()
	if n := len(r.onDisk()); n > size || n < size/3 {
		t.Errorf("the files take %d bytes", n)
	}
}

func TestAFloodOfCachedAnswersLeavesRoomForBlocks(t *testing.T) {
	r := newRig(t)
	for range maxQueued {
		r.add("www.test", "10.0.0.1", Cached, 0)
	}
	for range maxQueued {
		r.add("ads.test", "10.0.0.1", Blocked, 0)
	}
	queued := r.queue.take().queries
	if len(queued) != maxQueued || queued[maxQueued/2].Result != Blocked || r.Stats().Dropped != maxQueued {
		t.Errorf("%d are queued, and %d dropped", len(queued), r.Stats().Dropped)
	}
}

func TestRunWritesSoonAndAtTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		ctx, stop := context.WithCancel(t.Context())
		go r.Run(ctx)
		r.add("first.test", "10.0.0.1", Cached, 0)
		time.Sleep(2 * gatherTime)
		soon := r.Stats().Written
		r.add("last.test", "10.0.0.1", Cached, 0)
		stop()
		synctest.Wait()
		if atEnd := r.Stats().Written; soon != 1 || atEnd != 2 {
			t.Errorf("wrote %d soon, and %d by the end", soon, atEnd)
		}
	})
}

func (r *rig) plant(contents []byte) {
	r.must(os.MkdirAll(filepath.Dir(r.path), 0o700))
	r.must(os.WriteFile(r.path, contents, 0o600))
}

func sample(t testing.TB) []byte {
	contents, err := os.ReadFile("testdata/v1.db")
	if err != nil {
		t.Fatal(err)
	}
	return contents
}

func TestVersion1Opens(t *testing.T) {
	r := newRig(t)
	r.plant(sample(t))
	got := fmt.Sprint(r.search(Filter{Limit: 10}).Queries)
	const rest = " 2027-01-08 12:00:00 +0000 UTC 10.0.0.1 phone ads.test. A blocked NXDOMAIN kids ads.txt ||ads.test^ blocked by ads.txt 1.5}"
	if want := "[{4096" + rest + " {4095" + rest + "]"; got != want { // one is in a closed span
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestALaterVersionIsLeftAlone(t *testing.T) {
	r := newRig(t)
	r.must(r.transact(writing, func(tx *sql.Tx) error { _, err := tx.Exec(`PRAGMA user_version = 2`); return err }))
	r.close()
	before := r.onDisk()
	r.add("www.test", "10.0.0.1", Cached, 0)
	_, err := r.Search(t.Context(), Filter{})
	if stats := r.Stats(); !strings.Contains(fmt.Sprint(err), "later release") || stats.Err == nil || stats.Dropped != 1 || !bytes.Equal(before, r.onDisk()) {
		t.Errorf("got %v and %+v", err, stats)
	}
}

func TestADamagedFileIsSetAside(t *testing.T) {
	good := sample(t)
	for _, damaged := range [][]byte{bytes.Repeat([]byte("noise"), 1000), good[:len(good)/2]} {
		r := newRig(t)
		r.plant(damaged)
		r.add("www.test", "10.0.0.1", Cached, 0)
		r.wantNames(Filter{}, "www.test.")
		if aside, err := os.ReadFile(r.path + damagedSuffix); !bytes.Equal(aside, damaged) {
			t.Errorf("the damaged file is not kept: %v", err)
		}
	}
}

func FuzzSpanText(f *testing.F) {
	f.Add("499788\tblocked\t10.0.0.1\tphone\tads.test.\tfff000\t\n")
	f.Add("\n\t\t\t\t\t-01\n\t")
	f.Fuzz(func(t *testing.T, text string) {
		if ids := new(Filter).find(1, text); len(ids) > len(text)/placeDigits {
			t.Errorf("%d IDs", len(ids))
		}
	})
}
