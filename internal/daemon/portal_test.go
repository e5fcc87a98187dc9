package daemon

import (
	"testing"
	"time"

	"github.com/sottodns/sotto/internal/daemon/admin"
)

// behindPortal intercepts the way to the root. The hotel's own resolver answers without validating.
func behindPortal(t *testing.T, set ...string) *rig {
	r := newRig(t)
	r.must(r.world.SetFaults("ns.root. intercept"))
	return r.start(set...)
}

func hotel(lifetime time.Duration) admin.PortalRequest {
	return admin.PortalRequest{To: forwarders("192.0.2.53"), For: lifetime}
}

func TestPortalEndsWhenRecursionWorks(t *testing.T) {
	r := behindPortal(t, "block.rebinding=true")
	r.want("www.shop.example.", "SERVFAIL")
	r.contains(ctl(r, admin.GetStatus, admin.None{}).Problems, "intercepted", "sotto ctl portal")

	ctl(r, admin.StartPortal, hotel(time.Hour))
	r.want("login.plain.example.", "10.0.0.1")
	r.want("www.broken.example.", "192.0.2.66")
	r.must(r.Reload(r.settings("block.rebinding=true")))
	r.want("www.shop.example.", "192.0.2.80")

	r.until("recursion is found blocked", func() bool { return r.logged("recursion is blocked") })
	r.must(r.world.SetFaults(""))
	r.until("the mode ends", func() bool { return !r.Status().Portal.Active })
	r.contains(r.logs.FilterMessageSnippet("has ended").All(), "recursion works")
	r.want("www.shop.example.", "192.0.2.80 AD")
	r.want("www.broken.example.", "SERVFAIL")
	r.want("login.plain.example.", "NOERROR")
	if got := r.problems(); got != "" {
		t.Errorf("problems: %s", got)
	}
}

// The network lets port 53 through, and only its own resolver knows the login page's name.
func TestPortalLastsWhereRecursionAlreadyWorks(t *testing.T) {
	for name, earlierFaults := range map[string]string{"always open": "", "just joined": "ns.root. silent"} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.must(r.world.SetFaults(earlierFaults))
			r.start()
			r.lookUp("www.shop.example.")
			r.must(r.world.SetFaults(""))

			ctl(r, admin.StartPortal, admin.PortalRequest{To: forwarders("192.0.2.20"), For: 3 * portalCheckEvery})
			r.want("login.office.lan.", "10.0.0.7")
			r.until("the mode ends", func() bool { return r.logged("has ended") })
			r.contains(r.logs.FilterMessageSnippet("has ended").All(), "its time is up")
		})
	}
}

func TestPortalEndsWhenItsTimeIsUp(t *testing.T) {
	r := behindPortal(t)
	ctl(r, admin.StartPortal, hotel(50*time.Millisecond))
	r.until("the timer ends the mode", func() bool { return !r.Status().Portal.Active })

	ctl(r, admin.StartPortal, hotel(time.Hour))
	r.want("www.shop.example.", "192.0.2.80")
	r.skew.Store(int64(2 * time.Hour))
	r.until("sleep ends the mode", func() bool { return !r.Status().Portal.Active })
	r.want("www.shop.example.", "SERVFAIL")
}

func TestPortalRespectsPrivacy(t *testing.T) {
	r := behindPortal(t, "privacy.require=shop.example")
	ctl(r, admin.StartPortal, hotel(time.Hour))
	r.want("a.plain.example.", "192.0.2.81")
	r.want("www.shop.example.", "SERVFAIL")
	r.want("alias.shop.example.", "SERVFAIL")
	r.wantAsked("www.shop.example.", 0)

	r.must(r.Reload(r.settings("privacy.policy=strict")))
	if r.Status().Portal.Active {
		t.Error("the mode outlasted a change to strict")
	}
	_, err := try(r, admin.StartPortal, hotel(time.Hour))
	r.contains(err, "privacy settings forbid")
}

func TestPortalStaysOutOfTheSharedCacheAfterAReload(t *testing.T) {
	r := behindPortal(t)
	r.write("fleet.key", "a secret for the tests alone")
	ctl(r, admin.StartPortal, hotel(time.Hour))
	r.must(r.Reload(r.settings("cache.shared.addresses=127.0.0.1:1", "cache.shared.secret-file=$DIR/fleet.key")))
	r.want("www.shop.example.", "192.0.2.80")
	store := r.controller.state().config.sharedCache // it is out of reach, so it counts each read as skipped
	if reads := store.Stats().Skipped; reads > 0 {
		t.Errorf("portal mode turned to the shared cache %d times", reads)
	}
}
