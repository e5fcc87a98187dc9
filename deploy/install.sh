#!/bin/sh
# install.sh install|uninstall [PREFIX [DESTDIR]]
#
# The one list of what goes where, for `make install`, the archives and the packages. It lays the
# files out for this system, or for $SYSTEM. It starts nothing, and never replaces or removes the
# settings.
set -eu
umask 022
cd "$(dirname "$0")/.."
action=${1:-} prefix=${2:-/usr/local} root=${3:-}
system=${SYSTEM:-$(uname -s | tr '[:upper:]' '[:lower:]')}
settings=$root/etc/sotto/sotto.yaml

# put MODE SOURCE TARGET
put() {
	if [ "$action" = uninstall ]; then
		rm -f "$root$3"
		return
	fi
	mkdir -p "$(dirname "$root$3")"
	install -m "$1" "$2" "$root$3"
}

# put_service is put for a file that names the binary as /usr/bin/sotto.
put_service() {
	put "$@"
	[ "$action" = uninstall ] || sed "s|/usr/bin/sotto|$prefix/bin/sotto|" "$2" >"$root$3"
}

case $action in
install)
	if [ -z "$root" ] && [ ! -w /etc ]; then
		echo "leaving /etc/sotto alone, since it takes root; sotto runs without it"
	elif [ ! -e "$settings" ]; then
		put 644 deploy/sotto.yaml /etc/sotto/sotto.yaml
	fi
	;;
uninstall) [ ! -e "$settings" ] || echo "kept $settings, and any state in $root/var/lib/sotto" ;;
*)
	echo "usage: $0 install|uninstall [PREFIX [DESTDIR]]" >&2
	exit 2
	;;
esac

put 755 bin/sotto "$prefix/bin/sotto"
put 644 bin/share/sotto.1 "$prefix/share/man/man1/sotto.1"
put 644 bin/share/sotto.bash "$prefix/share/bash-completion/completions/sotto"
put 644 bin/share/sotto.fish "$prefix/share/fish/vendor_completions.d/sotto.fish"
put 644 bin/share/sotto.zsh "$prefix/share/zsh/site-functions/_sotto"
find README.md docs -type f | while read -r page; do
	put 644 "$page" "$prefix/share/doc/sotto/$page"
done

case $system in
linux)
	put_service 644 deploy/systemd/sotto.service "$prefix/lib/systemd/system/sotto.service"
	put 644 deploy/systemd/sotto.socket "$prefix/lib/systemd/system/sotto.socket"
	put 755 deploy/networkmanager/90-sotto "$prefix/share/sotto/90-sotto"
	;;
darwin) put_service 644 deploy/launchd/io.github.sottodns.sotto.plist "$prefix/share/sotto/io.github.sottodns.sotto.plist" ;;
esac

if [ "$action" = uninstall ]; then
	find "$root$prefix/share/doc/sotto" "$root$prefix/share/sotto" -depth -type d -exec rmdir {} \; 2>/dev/null || true
fi
