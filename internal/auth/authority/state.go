package authority

import (
	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone/tsig"
)

// A state is all that a reload replaces. A request sees one state throughout.
type state struct {
	Config
	zones    map[dnswire.Name]*servedZone
	tsigKeys map[dnswire.Name]*tsig.Key
	holdings *holdings
	manners  manners
}

func (st *state) isFront() bool { return st.Backend.Addr.IsValid() }

// Check loads the zones as [Start] would, and starts nothing.
func Check(cfg Config) error {
	_, err := newState(cfg, nil)
	return err
}

// A LoadError is a zone that could not be loaded.
type LoadError struct{ Err error }

func (e *LoadError) Error() string { return e.Err.Error() }

func (e *LoadError) Unwrap() error { return e.Err }

// newState takes the zones in service, if there are any.
func newState(cfg Config, old map[dnswire.Name]*servedZone) (*state, error) {
	st := &state{Config: cfg, zones: map[dnswire.Name]*servedZone{}, tsigKeys: map[dnswire.Name]*tsig.Key{}, holdings: newHoldings()}
	for _, key := range cfg.TSIGKeys {
		st.tsigKeys[key.Name()] = key
	}
	for _, settings := range cfg.Zones {
		z := newServedZone(settings, cfg.Covert)
		st.zones[z.Name] = z
		if z.isSecondary() {
			continue
		}
		if err := z.load(old[z.Name]); err != nil {
			return nil, &LoadError{err}
		}
	}
	return st, nil
}
