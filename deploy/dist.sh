#!/bin/sh
# dist.sh VERSION OS/ARCH...
#
# The second half of `make dist`: it packs each dist/OS/ARCH/sotto into an archive that
# deploy/install.sh can install, and for Linux into a deb and an rpm, with the program in $NFPM.
# For Windows it makes a zip, with nothing to install.
set -eu
cd "$(dirname "$0")/.."
umask 022
export VERSION="$1"
shift

for platform; do
	export SYSTEM="${platform%/*}" ARCH="${platform#*/}"
	name=sotto-$VERSION-$SYSTEM-$ARCH
	tree=dist/$name
	if [ "$SYSTEM" = windows ]; then
		mv "dist/$platform" "$tree"
		rmdir dist/windows 2>/dev/null || true
		cp -R README.md docs "$tree"
		(cd dist && zip -qrmX "$name.zip" "$name")
		continue
	fi
	mkdir -p "$tree/bin" "$tree/deploy"
	mv "dist/$platform/sotto" "$tree/bin"
	rmdir -p "dist/$platform" 2>/dev/null || true
	cp -R bin/share "$tree/bin"
	cp -R README.md docs "$tree"
	(cd deploy && cp -R install.sh sotto.yaml systemd launchd networkmanager "../$tree/deploy")
	tar -czf "$tree.tar.gz" --owner=0 --group=0 --numeric-owner -C dist "$name"

	if [ "$SYSTEM" = linux ]; then
		"$tree/deploy/install.sh" install /usr "$PWD/dist/root"
		gzip -9n dist/root/usr/share/man/man1/sotto.1
		[ "$ARCH" != arm ] || ARCH=arm7
		$NFPM package --config deploy/package/nfpm.yaml --packager rpm --target dist
		mv dist/root/usr/share/zsh/site-functions dist/root/usr/share/zsh/vendor-completions # as Debian has it
		$NFPM package --config deploy/package/nfpm.yaml --packager deb --target dist
	fi
	rm -rf "$tree" dist/root
done
cd dist && { sha256sum sotto* 2>/dev/null || shasum -a 256 sotto*; } >SHA256SUMS
