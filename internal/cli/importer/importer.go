// Package importer makes sotto's settings from those of Pi-hole 6, AdGuard Home, dnsmasq or Unbound, and
// says what it could not carry. It opens no socket, and only for Unbound any file that the input names.
// Start at [ImportFile].
//
// Each product has a reader, which tells a [draft] what the old set-up did. The draft takes only what
// sotto would load, and keeps a [Note] of the rest.
package importer

import (
	"bytes"
	"context"
	"errors"
	"regexp"

	"github.com/sottodns/sotto/internal/sys/textfile"
)

// MaxSize bounds the input, and all that is unpacked from an archive.
const MaxSize = 64 << 20

// A Result is a whole sotto.yaml, which ends with the notes as comments.
type Result struct {
	YAML    []byte
	Notes   []Note // for the user to read
	Routine []Note // the others
}

const (
	whatToGive    = "give Pi-hole 6's Teleporter archive, AdGuardHome.yaml, unbound.conf or a dnsmasq configuration file"
	upgradePihole = "upgrade to Pi-hole 6, and export a new archive under Settings > Teleporter"
)

var (
	errUnknown = errors.New("this is not a file that can be imported; " + whatToGive)

	piholeTOML   = regexp.MustCompile(`(?m)^\s*\[dns[].]`)
	pihole5Vars  = regexp.MustCompile(`(?m)^(PIHOLE_DNS_1|PIHOLE_INTERFACE|WEBPASSWORD)=`)
	adguardNames = regexp.MustCompile(`(?m)(^|[\s"'{])(schema_version|user_rules|whitelist_filters|upstream_dns|bind_hosts)["']?:`)
)

// Import is [ImportFile] for standard input, whose relative paths count from the working folder.
func Import(ctx context.Context, raw []byte) (Result, error) { return ImportFile(ctx, "-", raw) }

// ImportFile tells the kind of a file by its content, and converts it. Errors quote none of the content.
func ImportFile(ctx context.Context, path string, raw []byte) (Result, error) {
	d := newDraft()
	d.path = path
	if err := read(ctx, d, raw); err != nil {
		return Result{}, err
	}
	return d.finish()
}

func read(ctx context.Context, d *draft, raw []byte) error {
	switch {
	case bytes.HasPrefix(raw, []byte("PK\x03\x04")), bytes.HasPrefix(raw, []byte("PK\x05\x06")):
		return readTeleporter(ctx, d, raw)
	case bytes.HasPrefix(raw, []byte("\x1f\x8b")):
		return errors.New("this is compressed with gzip, as the tar.gz archives of Pi-hole 5 are; if it is one, " + upgradePihole + "; if not, unpack it first")
	case bytes.HasPrefix(raw, []byte(sqliteMagic)):
		return errors.New("this is a database by itself; " + whatToGive)
	}
	text, err := textfile.Decode(raw)
	switch {
	case err != nil:
		return errors.Join(err, errors.New(whatToGive))
	case piholeTOML.Match(text):
		d.skip("gravity.db", "pihole.toml has no lists, domains or clients; import the Teleporter archive for those")
		return readPihole(d, text, nil, gravity{})
	case unboundNames.Match(text) && !adguardNames.Match(text):
		return readUnbound(d, text)
	case pihole5Vars.Match(text):
		return errors.New("this is the setupVars.conf of Pi-hole 5; " + upgradePihole)
	}
	lines := dnsmasqLines("", text)
	switch {
	case len(lines) == 0:
		return errors.New("this file has no settings, only comments or blank lines; " + whatToGive)
	case isDnsmasq(lines):
		readDnsmasq(d, lines)
		return nil
	case adguardNames.Match(text):
		return readAdGuard(d, text)
	}
	return errUnknown
}
