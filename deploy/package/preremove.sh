#!/bin/sh
# On removal, as opposed to an upgrade, dpkg passes "remove" and rpm passes 0.
set -e
if { [ "$1" = remove ] || [ "$1" = 0 ]; } && [ -d /run/systemd/system ]; then
	systemctl disable --now sotto.socket sotto.service || true
fi
