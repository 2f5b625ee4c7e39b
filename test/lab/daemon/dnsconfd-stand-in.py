"""Stands in for dnsconfd, which Debian does not package. It prints each update as JSON, and applies it 0.3 s later."""
import json
from gi.repository import Gio, GLib

INTERFACE = """<node><interface name="com.redhat.dnsconfd.Manager">
  <method name="Update"><arg type="aa{sv}"/><arg type="u"/><arg type="u" direction="out"/><arg type="s" direction="out"/></method>
  <property name="configuration_serial" type="u" access="read"/>
</interface></node>"""
serials = {'asked': 1, 'applied': 1}


def update(bus, sender, path, interface, method, arguments, invocation):
    servers, mode = arguments.unpack()
    if any(server.get('port') == 1 for server in servers):
        return invocation.return_value(GLib.Variant('(us)', (0, 'no such port')))
    serials['asked'] += 1

    def apply(serial=serials['asked']):
        print(json.dumps({'servers': servers, 'mode': mode}), flush=True)
        serials['applied'] = serial

    GLib.timeout_add(300, apply)
    invocation.return_value(GLib.Variant('(us)', (serials['asked'], 'accepted')))


bus = Gio.bus_get_sync(Gio.BusType.SYSTEM)
interface = Gio.DBusNodeInfo.new_for_xml(INTERFACE).interfaces[0]
bus.register_object('/com/redhat/dnsconfd', interface, update, lambda *_: GLib.Variant('u', serials['applied']), None)
Gio.bus_own_name_on_connection(bus, 'com.redhat.dnsconfd', 0, lambda *_: print('serving', flush=True), None)
GLib.MainLoop().run()
