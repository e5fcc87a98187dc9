package config

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"unicode"

	"github.com/sottodns/sotto/resolver"
)

// SystemFile is the file that the binary reads when it is given none.
var SystemFile = systemFile()

func systemFile() string {
	if runtime.GOOS == "windows" { // where any user could make a folder in C:\ or in ProgramData
		return filepath.Join(cmp.Or(os.Getenv("ProgramFiles"), `C:\Program Files`), "sotto", "sotto.yaml")
	}
	return "/etc/sotto/sotto.yaml"
}

// imageDefaults exists only in the container image. It lies outside /etc/sotto, so that no mount hides it.
const imageDefaults = "/usr/share/sotto/image-defaults.yaml"

// Sources are where settings come from. For each setting a flag wins over a variable, a variable
// over the file, and the file over the default.
type Sources struct {
	File        string // must exist, if set
	Text        []byte // if set, it stands for the content of File, and can draw on no other file
	DefaultFile string // read if File is not set and this exists; if set, the container image's defaults apply too

	Getenv func(string) string // nil: no variables

	Listen, Allow []string
	Admin         *string  // nil: not given
	Set           []string // each KEY=VALUE

	MayNotListen bool // the program brings queries itself

	Read func([]Input) // if set, it is told what was read, the user's file first, even if loading fails
}

// Load reads and checks the settings. The error lists every mistake, one a line.
func Load(src Sources) (*Config, error) {
	c := Default()
	d := newDecoder(c)
	d.mayNotListen = src.MayNotListen
	if src.DefaultFile != "" && runtime.GOOS != "windows" {
		d.readImageDefaults()
	}
	d.textOnly = src.Text != nil // which may be a stranger's
	if src.Text != nil || src.File != "" {
		d.readWithIncludes(c, src.File, src.Text)
	} else if _, err := os.Lstat(src.DefaultFile); !errors.Is(err, fs.ErrNotExist) {
		d.readWithIncludes(c, src.DefaultFile, nil)
	} else {
		d.inputs = []Input{{path: src.DefaultFile}} // it may yet appear
	}
	if src.Getenv != nil {
		d.readVariables(src)
	}
	d.readFlags(src)
	if src.Read != nil {
		src.Read(d.inputs)
	}
	if err := d.finish(c); err != nil {
		return nil, err
	}
	return c, nil
}

func (d *decoder) readImageDefaults() {
	if _, err := os.Stat(imageDefaults); err == nil {
		d.readFile(imageDefaults)
		d.origins.file, d.inputs = "", nil // those are the user's
	}
}

func (d *decoder) readVariables(src Sources) {
	for _, assignment := range splitAssignments(src.Getenv("SOTTO_SET")) {
		d.assign("SOTTO_SET", assignment)
	}
	if text := src.Getenv("SOTTO_LISTEN"); text != "" && len(src.Listen) == 0 {
		d.assign("SOTTO_LISTEN", "listen.dns="+commaSeparated(text))
	}
	if text := src.Getenv("SOTTO_ALLOW"); text != "" && len(src.Allow) == 0 {
		d.assign("SOTTO_ALLOW", "access.allow="+commaSeparated(text))
	}
	if text := src.Getenv("SOTTO_ADMIN"); text != "" && src.Admin == nil {
		d.assign("SOTTO_ADMIN", "listen.admin="+text)
	}
}

func (d *decoder) readFlags(src Sources) {
	for _, assignment := range src.Set {
		d.assign("--set", assignment)
	}
	if len(src.Listen) > 0 {
		d.assign("--listen", "listen.dns="+commaSeparated(src.Listen...))
	}
	if len(src.Allow) > 0 {
		d.assign("--allow", "access.allow="+commaSeparated(src.Allow...))
	}
	if src.Admin != nil {
		d.assign("--admin", "listen.admin="+*src.Admin)
	}
}

// commaSeparated joins lists whose items have commas or spaces between them.
func commaSeparated(lists ...string) string {
	separates := func(r rune) bool { return r == ',' || unicode.IsSpace(r) }
	return strings.Join(strings.FieldsFunc(strings.Join(lists, ","), separates), ",")
}

// finish settles what depends on several settings, once each is known to be sound by itself.
func (d *decoder) finish(c *Config) error {
	if err := d.err(); err != nil {
		return err
	}
	c.Origins = d.origins
	if len(c.Include) > 0 {
		return c.Errorf("include", "%w", errIncludeOutsideFile)
	}
	c.setDefaultPorts(c.Resolver.Fallback)
	c.setDefaultPorts(c.Resolver.LocalRoot.Primaries)
	for _, f := range c.Forward {
		c.setDefaultPorts(f.To)
	}
	d.mistakes = c.conflicts(d.mayNotListen)
	return d.err()
}

func (c *Config) setDefaultPorts(servers []resolver.Forwarder) {
	for i, f := range servers {
		if f.Protocol == resolver.UDP && f.Port == 0 {
			servers[i].Port = c.Resolver.UpstreamPort
		}
	}
}
