package daemon

import (
	"crypto/sha256"
	"fmt"
	"os"

	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/sys/textfile"
)

// fixedSettings describes, by key, the settings that a reload cannot apply, and the files that they name.
func fixedSettings(c *config.Config) map[string]string {
	tap := c.Dnstap
	return map[string]string{
		"control-socket":     c.ControlSocket,
		"tls.ca-file":        fmt.Sprintln(c.TLS.CAFile, digest(c.TLS.CAFile)),
		"covert.types":       fmt.Sprint(c.Covert.Types),
		"cache.size":         fmt.Sprint(c.Cache.Size),
		"limits.connections": fmt.Sprint(c.Limits.Connections),
		"log.format":         c.Log.Format,
		"resolver.outgoing":  fmt.Sprint(c.Resolver.Outgoing),
		"dnstap":             fmt.Sprintln(tap.Socket, tap.Address, tap.File, tap.FileSize),
	}
}

// digest stands for a file's contents. It is zero for a pipe, which cannot be read a second time.
func digest(path string) (sum [sha256.Size]byte) {
	const maxFile = 16 << 20
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return sum
	}
	contents, _ := textfile.ReadBytes(path, maxFile) // a file that has become unreadable has changed
	return sha256.Sum256(contents)
}
