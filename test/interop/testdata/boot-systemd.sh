#!/bin/sh
# boot-systemd.sh DEPLOY SOTTO SETTINGS
#
# Becomes systemd, with no units but sotto's and a few empty targets. It must be process 1 of new namespaces
# of every kind but user, and leaves the host's files and the kernel's settings out of its reach.
set -eu
[ $$ = 1 ]
mount -t tmpfs tmpfs /run
for folder in /etc /usr/bin; do
	mkdir -p "/run/upper$folder" "/run/work$folder"
	mount -t overlay overlay -o "lowerdir=$folder,upperdir=/run/upper$folder,workdir=/run/work$folder" "$folder"
done
mkdir -p /run/units /run/none /etc/sotto
cp "$1"/systemd/* "$1/package/postinstall.sh" /run/units
install -m 755 "$2" /usr/bin/sotto
install -m 644 "$3" /etc/sotto/sotto.yaml
for target in default sysinit basic sockets nss-lookup shutdown; do
	printf '[Unit]\nDefaultDependencies=no\n' >"/run/units/$target.target"
done
cd /
for folder in /tmp /var/tmp /var/lib /var/log; do
	mount -t tmpfs tmpfs "$folder"
done
mount -t sysfs -o ro sysfs /sys
mount -t cgroup2 cgroup2 /sys/fs/cgroup
mount --bind -o ro /proc/sys /proc/sys
mount --bind /dev/null /dev/console
mount -o remount,bind,ro /dev
mount -o remount,bind,ro /
ip link set lo up
exec env -i container=other SYSTEMD_UNIT_PATH=/run/units SYSTEMD_GENERATOR_PATH=/run/none SYSTEMD_ENVIRONMENT_GENERATOR_PATH=/run/none \
	setpriv --bounding-set -sys_time,-sys_module,-sys_boot /lib/systemd/systemd --log-target=null
