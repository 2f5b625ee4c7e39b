# The files are built beforehand, by `npm run package`, which also fills in the fields.
Name: nm-configure
Version: @VERSION@
Release: 1
Summary: Network set-up for the initrd and for servers
License: MIT
Group: System/Base
Packager: @MAINTAINER@
Suggests: dracut-network

%description
nm-configure brings a Linux machine onto the network from kernel arguments or
NetworkManager profiles, then exits. It has a dracut module and a systemd unit.
Installing it enables nothing, and it can be installed beside NetworkManager.

%package daemon
Summary: Small network daemon with the D-Bus interface of NetworkManager
Group: System/Base
Requires: nm-configure = %{version}
Suggests: curl

%description daemon
The daemon keeps the network configured from NetworkManager profiles as cables
and devices come and go, and answers its command-line client.
Installing it enables nothing, and it can be installed beside NetworkManager.

%install
cp -a %{trees}/*/usr %{buildroot}

%post
/usr/lib/nm-configure/packaging/life-cycle.sh refresh || :
if [ "$1" -gt 1 ]; then touch /run/nm-configure.upgraded || :; fi

%posttrans
# By now dracut itself is whole, should the same transaction have upgraded it.
if [ -e /run/nm-configure.upgraded ]; then
  unlink /run/nm-configure.upgraded
  /usr/lib/nm-configure/packaging/life-cycle.sh rebuild-initrd || :
fi

%preun
if [ "$1" -eq 0 ]; then /usr/lib/nm-configure/packaging/life-cycle.sh remove || :; fi

%post daemon
/usr/lib/nm-configure/packaging/life-cycle.sh refresh || :

%preun daemon
if [ "$1" -eq 0 ]; then /usr/lib/nm-configure/packaging/life-cycle.sh remove-daemon || :; fi

%files -f %{trees}/nm-configure.list

%files daemon -f %{trees}/nm-configure-daemon.list

%changelog
* @DAY@ @MAINTAINER@ - @VERSION@-1
- Release @VERSION@.
