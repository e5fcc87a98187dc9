package authority

import (
	"net/netip"
	"slices"

	"github.com/sottodns/sotto/dnswire"
	"github.com/sottodns/sotto/internal/zone/xfr"
)

// sharesCovertWith reports whether a peer may have the zone's covert records. To one that may not, the
// zone is one without them, since a refusal or a NOTIFY would tell that some exist.
func (z *Zone) sharesCovertWith(addr netip.Addr, key dnswire.Name) bool {
	peers := z.CovertPeers
	return peers == nil || peers.Addresses.Allows(addr) || slices.Contains(peers.Keys, key)
}

// notifiesOfCovert is sharesCovertWith for a secondary, known by where its NOTIFY goes and under which key.
func (z *Zone) notifiesOfCovert(secondary xfr.Peer) bool {
	var key dnswire.Name
	if secondary.Key != nil {
		key = secondary.Key.Name()
	}
	return z.sharesCovertWith(secondary.Endpoint.Addr.Addr().WithZone(""), key)
}
