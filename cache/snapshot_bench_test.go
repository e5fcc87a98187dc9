package cache

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/sottodns/sotto/dnswire"
)

func BenchmarkLoadSnapshot(b *testing.B) {
	for _, entries := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(entries), func(b *testing.B) {
			config := Config{Size: 64 << 20}
			full := New(config)
			for i := range entries {
				full.Put(address(fmt.Sprintf("h%d.example.", i), dnswire.Secure), 70, noon)
			}
			snapshot := save(b, full)
			b.ReportAllocs()
			for b.Loop() {
				if err := New(config).Load(bytes.NewReader(snapshot), settings); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
