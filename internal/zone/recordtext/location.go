package recordtext

import (
	"math"
	"strconv"
	"strings"
)

// location reads RFC 1876 §3. It counts in whole numbers, since 1.001 as a float is less than that.
func location(p *Parser) bool {
	const version, oneMetre, tenKilometres, tenMetres = 0, 0x12, 0x16, 0x13
	p.out = append(p.out, version, oneMetre, tenKilometres, tenMetres)
	if !p.angle(90, "N", "S") || !p.angle(180, "E", "W") || !p.altitude() {
		return false
	}
	for i := 1; i <= 3 && len(p.fields) > 0; i++ { // the size, and the two precisions
		cm, ok := centimetres(p.next())
		if !ok || cm > 9e9 {
			return false
		}
		var exponent byte
		for ; cm > 9; cm /= 10 {
			exponent++
		}
		p.out[i] = byte(cm)<<4 | exponent
	}
	return true
}

// angle reads degrees, then minutes and seconds if they are given, and then the hemisphere.
func (p *Parser) angle(maxDegrees int64, positive, negative string) bool {
	const second, minute, degree, equator = 1000, 60_000, 3_600_000, 1 << 31
	total, ok := fixedPoint(p.next(), 0)
	total *= degree
	for _, part := range []struct{ decimals, unit, limit int64 }{{0, minute, degree}, {3, 1, 60 * second}} {
		if !ok || strings.EqualFold(p.peek(), positive) || strings.EqualFold(p.peek(), negative) {
			break
		}
		var n int64
		n, ok = fixedPoint(p.next(), int(part.decimals))
		ok = ok && n*part.unit < part.limit
		total += n * part.unit
	}
	if !ok || total > maxDegrees*degree {
		return false
	}
	hemisphere := strings.ToUpper(p.next())
	if hemisphere == negative {
		total = -total
	}
	p.put(uint64(equator+total), 4)
	return hemisphere == positive || hemisphere == negative
}

func (p *Parser) altitude() bool {
	const seaLevel = 10_000_000
	text, below := strings.CutPrefix(p.next(), "-")
	cm, ok := centimetres(strings.TrimPrefix(text, "+"))
	if below {
		cm = -cm
	}
	p.put(uint64(seaLevel+cm), 4)
	return ok && 0 <= seaLevel+cm && seaLevel+cm <= math.MaxUint32
}

func centimetres(metres string) (int64, bool) {
	return fixedPoint(strings.TrimSuffix(strings.ToLower(metres), "m"), 2)
}

// fixedPoint reads a number as a count of its last decimal place, and drops any later digits.
func fixedPoint(text string, decimals int) (int64, bool) {
	whole, fraction, point := strings.Cut(text, ".")
	if whole+fraction == "" || point && decimals == 0 || strings.Trim(fraction, "0123456789") != "" {
		return 0, false
	}
	n, err := strconv.ParseUint(whole+(fraction + "000")[:decimals], 10, 40)
	return int64(n), err == nil
}
