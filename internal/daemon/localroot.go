package daemon

import (
	"github.com/sottodns/sotto/internal/config"
	"github.com/sottodns/sotto/internal/resolve/localroot"
)

// loadLocalRoot returns the local copy of the root, or nil if the settings ask for none.
func (l loader) loadLocalRoot(c *loadedConfig, previous *localroot.Root) *localroot.Root {
	settings := c.settings.Resolver.LocalRoot
	if settings.File == "" && settings.URL == "" && len(settings.Primaries) == 0 {
		return nil
	}
	var primaries []config.Peer
	for _, address := range settings.Primaries {
		primaries = append(primaries, config.Peer{Address: address})
	}
	return localroot.New(localroot.Config{
		File: settings.File, Primaries: config.PeerCredentials{Roots: c.resolver.RootCAs}.Peers(primaries), StateFile: stateFile(c.settings, "root.zone"),
		URL: settings.URL, Client: l.httpClient(c),
		Anchors: c.resolver.Anchors, Validator: c.resolver.Validator, Covert: c.settings.Covert.Types, Now: l.opts.Now, Log: l.opts.Log,
	}, previous)
}
