import type { DnsEntry } from '../../dns/entries.ts';
import type { EngineOptions } from '../../engine/api.ts';
import { sameValue } from '../dbus/bus/message.ts';

type Dns = EngineOptions['dns'];

/** Gives the resolver the entries of the devices together with those of the VPNs. */
export class MergedDns implements Dns {
  #ofDevices: readonly DnsEntry[] | undefined;
  #ofVpns: readonly DnsEntry[] = [];

  constructor(private readonly dns: Dns) {}

  update(entries: readonly DnsEntry[]): void {
    this.#ofDevices = entries;
    this.dns.update([...this.#ofVpns, ...entries]);
  }

  updateVpns(entries: readonly DnsEntry[]): Promise<void> {
    const isDifferent = !sameValue(entries, this.#ofVpns);
    this.#ofVpns = entries;
    // Until the engine has spoken, an update would take the devices' servers out of resolv.conf.
    if (isDifferent && this.#ofDevices) this.update(this.#ofDevices);
    return this.settled();
  }

  settled(): Promise<void> {
    return this.dns.settled();
  }
}
