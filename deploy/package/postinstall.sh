#!/bin/sh
# An upgrade has the new binary take over from a running one. A release that cannot hand over is restarted.
# A first install starts nothing, since port 53 may be in use.
set -e

upgrade() {
	outcome=$(/usr/bin/sotto ctl upgrade 2>&1) && echo "$outcome" && return
	case $outcome in
	*"the old process goes on"*) # the new one has failed, and might at a restart too
		printf '%s\n' "$outcome" "Mend that, and run: sotto ctl upgrade" >&2
		;;
	*)
		if /usr/bin/sotto check >/dev/null 2>&1; then
			systemctl try-restart sotto.service || echo "sotto did not restart; see: journalctl -u sotto" >&2
		else
			echo "sotto was not restarted, since it would not start; see: sotto check" >&2
		fi
		;;
	esac
}

if [ -d /run/systemd/system ]; then
	systemctl daemon-reload
	if systemctl --quiet is-active sotto.service; then
		upgrade
	fi
	systemctl --quiet is-enabled sotto.service || echo "To start sotto: systemctl enable --now sotto"
fi
