package cache

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
)

const (
	settings = "the settings"
	headLen  = len(snapshotMagic) + 32
)

func save(t testing.TB, c *Cache) []byte {
	t.Helper()
	var snapshot bytes.Buffer
	if err := c.Save(&snapshot, settings); err != nil {
		t.Fatal(err)
	}
	return snapshot.Bytes()
}

// sample returns the cache that testdata/snapshot.v1 was saved from.
func sample(t testing.TB) *Cache {
	c := New(Config{Size: minSize})
	for _, a := range everyKind(t) {
		c.Put(a, 70, noon)
	}
	c.PutDelegation(delegation("example.", ""), 70, noon)
	c.PutDelegation(delegation("a.example.", "example."), 70, noon)
	c.PutServerKeys(someServer, [][]byte{[]byte("key")}, 70, noon)
	c.PutFailure(address("failed.example.", dnswire.Bogus), 70, noon)
	return c
}

func TestSnapshotRestoresTheCacheAged(t *testing.T) {
	version1, err := os.ReadFile("testdata/snapshot.v1")
	if err != nil {
		t.Fatal(err)
	}
	for version, snapshot := range map[string][]byte{"version 1": version1, "current": save(t, sample(t))} {
		c, now := New(Config{}), after(10)
		if err := c.Load(bytes.NewReader(snapshot), settings); err != nil {
			t.Fatal(version, err)
		}
		same := func(got, want any) {
			if !reflect.DeepEqual(got, want) {
				t.Errorf("%s: got %+v, want %+v", version, got, want)
			}
		}
		for _, a := range everyKind(t) {
			same(c.Get(a.Question, now), Hit{a, 70, 60})
		}
		same(c.Delegation(name("a.example."), now), delegation("a.example.", "example."))
		same(c.ServerKeys(someServer, now), ServerKeys{[][]byte{[]byte("key")}, 70, 60})
		same(c.Failure(question("failed.example.", dns.TypeA), now), Hit{})
	}
}

func TestLargeSnapshotFitsAnyCache(t *testing.T) {
	const names = 3000
	source := New(Config{})
	for i := range names {
		a := address(fmt.Sprintf("%d.example.", i), dnswire.Secure)
		a.Records[0].Sigs = [][]byte{make([]byte, 8000)} // so that each shard takes several blocks
		source.Put(a, 60, noon)
	}
	snapshot, roomy, small := save(t, source), New(Config{}), New(Config{Size: minSize})
	if err := errors.Join(roomy.Load(bytes.NewReader(snapshot), settings), small.Load(bytes.NewReader(snapshot), settings)); err != nil {
		t.Fatal(err)
	}
	if roomy.Usage().Entries != names || small.Usage().Entries == 0 || small.Usage().Bytes > minSize {
		t.Errorf("a roomy cache holds %+v, and a small one %+v", roomy.Usage(), small.Usage())
	}
}

func TestSnapshotUnderOtherSettingsIsLeftAlone(t *testing.T) {
	c := New(Config{})
	if err := c.Load(bytes.NewReader(save(t, sample(t))), "another anchor"); !errors.Is(err, ErrOtherSettings) || c.Usage().Entries > 0 {
		t.Errorf("got %v, and %d entries", err, c.Usage().Entries)
	}
}

func TestAnyDamageToASnapshotIsNoticed(t *testing.T) {
	snapshot := save(t, sample(t))
	for i := range snapshot {
		flipped := bytes.Clone(snapshot)
		flipped[i] ^= 1 << (i % 8)
		for damage, data := range map[string][]byte{"a cut": snapshot[:i], "a flipped bit": flipped} {
			if New(Config{Size: minSize}).Load(bytes.NewReader(data), settings) == nil {
				t.Errorf("%s at byte %d went unnoticed", damage, i)
			}
		}
	}
}

func TestSaveReportsAFailedWrite(t *testing.T) {
	r, w := io.Pipe()
	r.Close()
	if err := sample(t).Save(w, settings); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("got %v", err)
	}
}

// FuzzLoad gives each input a right checksum, so that it reaches the decoder.
func FuzzLoad(f *testing.F) {
	snapshot := save(f, sample(f))
	f.Add(snapshot[headLen+8 : len(snapshot)-8])
	f.Fuzz(func(t *testing.T, block []byte) {
		frame := le.AppendUint32(le.AppendUint32(nil, uint32(len(block))), crc32.ChecksumIEEE(block))
		c := New(Config{Size: minSize})
		_ = c.Load(bytes.NewReader(slices.Concat(snapshot[:headLen], frame, block, make([]byte, 8))), settings)

		// What was let in, even before an error, must be fit to use and to save.
		for _, hit := range c.List(everything, 100, noon) {
			reply := dnswire.Message{Question: hit.Question, Answer: hit.Records, Authority: hit.Authority}
			reply.Append(nil)
			if _, covert := c.covert.Strip(slices.Concat(hit.Records, hit.Authority)); covert > 0 {
				t.Errorf("%s has covert records", hit.Question)
			}
		}
		if d := c.Delegation(name("a.example."), noon); d != nil {
			for _, server := range d.Servers {
				if server.Name == "" || slices.ContainsFunc(server.Addrs, func(a netip.Addr) bool { return !a.IsValid() }) {
					t.Errorf("a delegation has the server %+v", server)
				}
			}
		}
		c.ServerKeys(someServer, noon)
		if err := New(Config{Size: minSize}).Load(bytes.NewReader(save(t, c)), settings); err != nil {
			t.Errorf("what was loaded cannot be loaded again: %v", err)
		}
	})
}
