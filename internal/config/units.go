package config

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// ParseDuration reads what [time.ParseDuration] does, after any whole days, but nothing negative.
func ParseDuration(text string) (time.Duration, error) {
	days, rest, found := strings.Cut(strings.ToLower(text), "d")
	if !found {
		days, rest = "0", days
	} else if rest == "" {
		rest = "0"
	}
	n, dayErr := strconv.ParseUint(days, 10, 16)
	d, err := time.ParseDuration(rest)
	if total := time.Duration(n)*day + d; dayErr == nil && err == nil && d >= 0 && total >= 0 {
		return total, nil
	}
	return 0, fmt.Errorf("%q is not a duration; write a number and a unit, such as 500ms, 30s, 5m, 12h or 7d", text)
}

func parseDurationWithin(text, low, high string) (time.Duration, error) {
	d, err := ParseDuration(text)
	if err != nil {
		return 0, err
	}
	if bound, err := ParseDuration(low); err == nil && d < bound {
		return 0, fmt.Errorf("%s is too short; write at least %s", text, low)
	}
	if bound, err := ParseDuration(high); err == nil && d > bound {
		return 0, fmt.Errorf("%s is too long; write at most %s", text, high)
	}
	return d, nil
}

// FormatDuration gives "24h" where [time.Duration.String] gives "24h0m0s".
func FormatDuration(d time.Duration) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}

// A Size is a number of bytes. Zero stands for "auto".
type Size int64

const minSize, maxSize = 64 << 10, 1 << 40

var sizeForm = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(?:([kmgt])(i?b?)|b?)$`)

// UnmarshalText reads "auto" or a number with a unit. MB and its like are powers of 1000; MiB, Mi
// and a bare M are powers of 1024.
func (s *Size) UnmarshalText(text []byte) error {
	lower := strings.ToLower(string(text))
	if lower == "auto" {
		*s = 0
		return nil
	}
	m := sizeForm.FindStringSubmatch(lower)
	if m == nil {
		return fmt.Errorf("%q is not a size; write auto, or a number and a unit, such as 64MiB or 2GiB", text)
	}
	n, _ := strconv.ParseFloat(m[1], 64) // at worst infinite, which is out of range
	base := 1024.0
	if m[3] == "b" {
		base = 1000
	}
	for range strings.Index(" kmgt", m[2]) {
		n *= base
	}
	if n < minSize || n > maxSize {
		return fmt.Errorf("%s is out of range; write a size from %s to %s, with its unit", text, Size(minSize), Size(maxSize))
	}
	*s = Size(n)
	return nil
}

// MarshalText gives the size in the largest unit that divides it.
func (s Size) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

func (s Size) String() string {
	if s == 0 {
		return "auto"
	}
	units := []string{"B", "KiB", "MiB", "GiB", "TiB"}
	for s%1024 == 0 && len(units) > 1 {
		s, units = s/1024, units[1:]
	}
	return strconv.FormatInt(int64(s), 10) + units[0]
}
