#!/bin/sh
# An upgrade has the new binary take over from a running one, or failing that restarts the service.
# A first install starts nothing, since port 53 may be in use.
set -e
if [ -d /run/systemd/system ]; then
	systemctl daemon-reload
	if systemctl --quiet is-active sotto.service && ! /usr/bin/sotto ctl upgrade; then
		if /usr/bin/sotto check >/dev/null 2>&1; then
			systemctl try-restart sotto.service || echo "sotto did not restart; see: journalctl -u sotto" >&2
		else
			echo "sotto was not restarted, since it would not start; see: sotto check" >&2
		fi
	fi
	systemctl --quiet is-enabled sotto.service || echo "To start sotto: systemctl enable --now sotto"
fi
