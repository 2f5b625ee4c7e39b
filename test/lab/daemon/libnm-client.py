"""Drives the daemon through libnm, as nmstate and Ansible's network role do, and prints what libnm's cache shows."""
import json
import socket

import gi

gi.require_version("NM", "1.0")
from gi.repository import GLib, NM  # noqa: E402


def until(condition) -> None:
    while not condition():
        GLib.MainContext.default().iteration(True)


def call(owner, method: str, *arguments, finish: str = ""):
    results = []
    getattr(owner, method)(*arguments, None, lambda _, result: results.append(result))
    until(lambda: results)
    return getattr(owner, finish or method.removesuffix("_async") + "_finish")(results[0])


def addresses() -> list[str]:
    config = device.get_ip4_config()
    return [address.get_address() for address in config.get_addresses()] if config else []


def static_profile(address: str) -> NM.Connection:
    profile = NM.SimpleConnection.new()
    uuid = NM.utils_uuid_generate()
    profile.add_setting(NM.SettingConnection(id="made", uuid=uuid, type="802-3-ethernet", autoconnect=False))
    ipv4 = NM.SettingIP4Config(method="manual")
    ipv4.add_address(NM.IPAddress.new(socket.AF_INET, address, 24))
    ipv4.props.gateway = "198.51.100.1"
    profile.add_setting(ipv4)
    profile.add_setting(NM.SettingIP6Config(method="disabled"))
    return profile


client = NM.Client.new(None)
device = client.get_device_by_iface("eth0")
seen = {}

stored = call(client, "add_connection_async", static_profile("198.51.100.20"), True)
seen["verifies"] = stored.verify()
seen["file"] = stored.get_filename()

active = call(client, "activate_connection_async", stored, device, None)
until(lambda: active.get_state() == NM.ActiveConnectionState.ACTIVATED and client.get_primary_connection())
seen["activated"] = [addresses(), device.get_ip4_config().get_gateway(), client.get_primary_connection().get_id()]

checkpoint = call(client, "checkpoint_create", [device], 0, NM.CheckpointCreateFlags.NONE)
applied, version = call(device, "get_applied_connection_async", 0)
applied.get_setting_ip4_config().add_address(NM.IPAddress.new(socket.AF_INET, "198.51.100.21", 24))
call(device, "reapply_async", applied, version, 0)
until(lambda: len(addresses()) == 2)
seen["reapplied"] = addresses()

seen["rollback"] = list(call(client, "checkpoint_rollback", checkpoint.get_path()).values())
until(lambda: len(addresses()) == 1)

call(stored, "delete_async")
until(lambda: device.get_state() == NM.DeviceState.DISCONNECTED)
seen["deleted"] = [addresses(), client.get_connection_by_id("made")]

# This activation and its profile last only as long as this process.
options = GLib.Variant("a{sv}", {"persist": GLib.Variant("s", "volatile"), "bind-activation": GLib.Variant("s", "dbus-client")})
call(client, "add_and_activate_connection2", static_profile("198.51.100.22"), device, None, options)
until(lambda: device.get_state() == NM.DeviceState.ACTIVATED)
seen["bound"] = addresses()
print(json.dumps(seen))
