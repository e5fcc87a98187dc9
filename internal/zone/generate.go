package zone

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone/zonetext"
)

const maxGeneratedByLine = 1 << 16

var (
	generateRange    = regexp.MustCompile(`^(\d{1,10})-(\d{1,10})(?:/0*([1-9]\d{0,9}))?$`)
	generateModifier = regexp.MustCompile(`^\{([-+]?\d{1,10})(?:,(\d{1,3})(?:,([doxXnN]))?)?\}`)
)

// generate carries out BIND's $GENERATE: it makes a record for each number in a range.
func (r *reader) generate(span, owner string, fields []string) error {
	h, data, err := r.header(fields)
	if err != nil {
		return err
	}
	first, last, step, ok := parseRange(span)
	if !ok {
		return fmt.Errorf("bad range in $GENERATE range: %.40q: write START-STOP or START-STOP/STEP, for at most %d records", span, maxGeneratedByLine)
	}
	if len(data) == 1 && h.rrtype != dns.TypeTXT && h.rrtype != dns.TypeSPF {
		data, err = unquoteFields(data[0]) // BIND wants data of several fields in quotes
		if err != nil {
			return err
		}
	}
	templates := slices.Concat([]string{owner}, data)
	fields = make([]string, len(templates))
	for n := first; n <= last; n += step {
		for i, template := range templates {
			fields[i], err = substitute(template, n)
			if err != nil {
				return err
			}
		}
		if err := r.addGenerated(h, fields[0], fields[1:]); err != nil {
			return err
		}
	}
	return nil
}

func parseRange(span string) (first, last, step int64, ok bool) {
	m := generateRange.FindStringSubmatch(span)
	if m == nil {
		return 0, 0, 0, false
	}
	first, last, step = digits(m[1]), digits(m[2]), max(1, digits(m[3]))
	return first, last, step, first <= last && (last-first)/step < maxGeneratedByLine
}

// digits reads a number that a pattern has matched, or gives 0 for one that was left out.
func digits(text string) int64 {
	n, _ := strconv.ParseInt(text, 10, 64)
	return n
}

// unquoteFields cuts the text in a pair of quotes into fields.
func unquoteFields(quoted string) ([]string, error) {
	text, ok := strings.CutPrefix(quoted, `"`)
	if !ok {
		return []string{quoted}, nil
	}
	for e, err := range zonetext.Entries(strings.ReplaceAll(strings.TrimSuffix(text, `"`), `\"`, `"`)) {
		return e.Fields, err
	}
	return nil, nil
}

func (r *reader) addGenerated(h header, owner string, data []string) error {
	name, err := r.ownerName(owner)
	if err != nil {
		return err
	}
	rdata, err := r.parser.Data(h.rrtype, data, r.origin)
	if err != nil {
		return fmt.Errorf("%s %s: %w", name, dnswire.TypeString(h.rrtype), err)
	}
	r.total.generated++
	r.total.generatedBytes += int64(len(name) + len(rdata))
	if r.total.generated > maxGenerated || r.total.generatedBytes > maxGeneratedBytes {
		return fmt.Errorf("$GENERATE makes more than %d records or %d MiB in this zone: split it, or use a wildcard", maxGenerated, maxGeneratedBytes>>20)
	}
	return r.add(dnswire.RRset{Name: name, Type: h.rrtype, TTL: h.ttl, Data: [][]byte{rdata}})
}

// substitute puts a number in place of each $ and ${OFFSET,WIDTH,BASE}. A dollar itself is written \$ or $$.
func substitute(template string, n int64) (string, error) {
	var out strings.Builder
	for template != "" {
		text, size := template[:1], 1
		switch {
		case template[0] == '\\':
			size = min(2, len(template))
			text = template[:size]
		case strings.HasPrefix(template, "$$"):
			size = 2
		case strings.HasPrefix(template, "${"):
			m := generateModifier.FindStringSubmatch(template[1:])
			if m == nil || digits(m[2]) > math.MaxUint8 {
				return "", errors.New("bad modifier in $GENERATE: write ${OFFSET,WIDTH,BASE}, where the base is one of d, o, x, X, n and N")
			}
			value := n + digits(m[1])
			if value < 0 || value > math.MaxInt32 {
				return "", fmt.Errorf("bad offset in $GENERATE: it gives the number %d", value)
			}
			text, size = formatInBase(value, int(digits(m[2])), cmp.Or(m[3], "d")), 1+len(m[0])
		case template[0] == '$':
			text = strconv.FormatInt(n, 10)
		}
		out.WriteString(text)
		template = template[size:]
	}
	return out.String(), nil
}

// formatInBase knows the bases n and N too, which give the labels of a name under ip6.arpa. Their dots count
// toward the width.
func formatInBase(n int64, width int, base string) string {
	if base != "n" && base != "N" {
		return fmt.Sprintf("%0*"+base, width, n)
	}
	labels := fmt.Sprintf("%x", n&0xF)
	for n >>= 4; n > 0 || len(labels)+1 < width; n >>= 4 {
		labels += fmt.Sprintf(".%x", n&0xF)
	}
	if len(labels) < width {
		labels += "."
	}
	if base == "N" {
		return strings.ToUpper(labels)
	}
	return labels
}
