package authority

import (
	"context"
	"iter"
	"math"
	"time"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/dnswire"
)

// expiryNotice is how long before a signature expires the warnings begin.
const expiryNotice = 7 * 24 * time.Hour

// watchSignatures looks at every zone now and each hour. Nothing here signs, so someone must be told.
func watchSignatures(ctx context.Context, st *state, now func() time.Time) {
	for again := true; again; again = pause(ctx, time.Hour) {
		for _, z := range st.zones {
			z.warnOfExpiry(now())
		}
	}
}

// watchTransfers looks at a secondary's zone after each transfer. That takes time in proportion to the zone, so
// it then rests a second for each MiB.
func (z *servedZone) watchTransfers(ctx context.Context, now func() time.Time) {
	for {
		select {
		case <-z.transferred:
			z.warnOfExpiry(now())
			pause(ctx, time.Duration(z.data.Load().Size()>>20)*time.Second)
		case <-ctx.Done():
			return
		}
	}
}

func (z *servedZone) warnOfExpiry(now time.Time) {
	data := z.data.Load()
	if data == nil {
		return
	}
	left, set := firstExpiry(data.All(), now)
	z.signedUntil.Store(new(expiryTime(left, now)))
	switch {
	case left < 0:
		z.log.Error("signatures have expired, and validating resolvers reject them: sign the zone again and reload",
			zap.Stringer("first", set), zap.Duration("ago", -left))
	case left < expiryNotice:
		z.log.Warn("signatures expire soon: sign the zone again and reload", zap.Stringer("first", set), zap.Duration("in", left))
	}
}

// signatureExpiry returns when the zone's first signature expires, in Unix seconds, or 0 if it has none.
// Just after a load, it may have to look for itself.
func (z *servedZone) signatureExpiry(now time.Time) int64 {
	if until := z.signedUntil.Load(); until != nil {
		return *until
	}
	data := z.data.Load()
	if data == nil {
		return 0
	}
	left, _ := firstExpiry(data.All(), now)
	return expiryTime(left, now)
}

// expiryTime turns a result of firstExpiry into Unix seconds, or 0 if there was no signature.
func expiryTime(left time.Duration, now time.Time) int64 {
	if left == math.MaxInt64 {
		return 0
	}
	return now.Add(left).Unix()
}

// firstExpiry returns the time left to the signature that expires first, and what it covers.
func firstExpiry(sets iter.Seq[dnswire.RRset], now time.Time) (least time.Duration, which dnswire.Question) {
	least = math.MaxInt64
	for set := range sets {
		for _, rdata := range set.Sigs {
			sig, ok := dnswire.ParseRRSIG(rdata)
			// Signature times compare as serial numbers (RFC 4034 §3.1.5).
			if left := time.Duration(int32(sig.Expiration-uint32(now.Unix()))) * time.Second; ok && left < least {
				least, which = left, dnswire.Question{Name: set.Name, Type: set.Type}
			}
		}
	}
	return least, which
}
