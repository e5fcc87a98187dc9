package rpz

import (
	"context"
	"crypto/sha256"
	"errors"

	"go.uber.org/zap"

	"github.com/sottodns/sotto/internal/net/download"
)

const maxDownload = 1 << 30

// errNotAZone quotes nothing, since a server's error page may repeat the token in the URL.
var errNotAZone = errors.New("what the server sent does not begin with an SOA record, as a zone does")

// A downloaded is the latest version that the zone's URL has given.
type downloaded struct {
	rules   *rules
	edition download.Edition
	digest  [sha256.Size]byte // of the text, for a server that has no editions
}

// refreshFromURL goes by the text and not by the serial, which many who publish a file never change.
func (z *Zone) refreshFromURL(ctx context.Context) (answered bool) {
	latest, err := z.download(ctx)
	switch {
	case ctx.Err() != nil:
		return false
	case err != nil:
		z.log.Warn("cannot refresh a policy zone", zap.Error(err))
		z.fail(err)
		return false
	}
	z.downloaded.Store(&latest)
	z.confirm(latest.rules)
	return true
}

func (z *Zone) download(ctx context.Context) (downloaded, error) {
	known := *z.downloaded.Load()
	text, edition, err := download.Request{Client: z.config.Client, URL: z.source.URL, Known: known.edition, Limit: maxDownload, WholeLines: true}.Do(ctx)
	if errors.Is(err, download.ErrNotModified) {
		return known, nil
	} else if err != nil {
		return downloaded{}, err
	}
	latest := downloaded{rules: known.rules, edition: edition, digest: sha256.Sum256(text)}
	if latest.digest == known.digest {
		return latest, nil
	}
	d := newDraft(z.source.Name, z.config.Covert)
	err = d.scanner().Text(string(text))
	if len(d.soa.Data) == 0 && !errors.Is(err, errOtherZone) {
		return downloaded{}, errNotAZone
	} else if err != nil {
		return downloaded{}, err
	}
	err = d.Finish(d.soa)
	latest.rules = d.result
	return latest, err
}
