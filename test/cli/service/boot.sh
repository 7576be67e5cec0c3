#!/bin/sh
# Becomes systemd, as the first process of new namespaces. It sees none of this machine's units, and what it and its
# guests change in /etc and /var ends with it. Usage: boot.sh SCRATCH
set -eu
mount -t tmpfs tmpfs "$1"
for folder in etc var; do
  mkdir "$1/$folder" "$1/$folder.work"
  mount -t overlay overlay -o "lowerdir=/$folder,upperdir=$1/$folder,workdir=$1/$folder.work" "/$folder"
done
for folder in /run /etc/systemd/system /etc/systemd/user /usr/lib/systemd/system /usr/lib/systemd/user \
  /usr/lib/systemd/system-generators /usr/lib/systemd/user-generators; do
  [ ! -d $folder ] || mount -t tmpfs -o mode=755 tmpfs $folder
done
mount --bind -o ro /proc/sys /proc/sys
mount --bind -o ro /sys /sys
mount -t cgroup2 cgroup2 /sys/fs/cgroup
mount --bind /dev/null /dev/console 2>/dev/null || true

for target in sysinit basic sockets shutdown multi-user; do echo '[Unit]' >/usr/lib/systemd/system/$target.target; done
for target in basic shutdown default; do echo '[Unit]' >/usr/lib/systemd/user/$target.target; done
# In place of the instance that a login would start.
cat >/usr/lib/systemd/system/user@.service <<'UNIT'
[Service]
Type=notify
User=%i
Delegate=yes
RuntimeDirectory=user/%i
Environment=XDG_RUNTIME_DIR=/run/user/%i
ExecStart=/usr/lib/systemd/systemd --user
UNIT
exec env -i container=test /usr/lib/systemd/systemd --unit=multi-user.target --default-standard-output=null
