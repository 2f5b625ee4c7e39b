import assert from 'node:assert/strict';
import { labTest } from '../support/lab.ts';

labTest('an image gets the loaded Wi-Fi drivers only for a Wi-Fi profile that autoconnects', async (lab) => {
  const holders = ['cfg80211/holders/mac80211', 'cfg80211/holders/iwlwifi', 'mac80211/holders/ath10k_core'];
  for (const path of [...holders, 'ath10k_core/holders/ath10k_pci', 'libphy/holders/r8169'])
    lab.files.write(`/run/sys/module/${path}`, '');
  const modulesFor = async (lines: string): Promise<string[]> => {
    lab.files.write('/run/image/etc/NetworkManager/system-connections/a.nmconnection', `[connection]\n${lines}\n`);
    return (await lab.sh('. initrd/supplicant.sh; nmc_wifi_modules /run/image /run/sys')).match(/\S+/g) ?? [];
  };
  const modules = await modulesFor('type=wifi');
  for (const name of ['cfg80211', 'ccm', 'iwlwifi', 'ath10k_core', 'ath10k_pci'])
    assert.ok(modules.includes(name), name);
  assert.ok(!modules.includes('r8169'));
  assert.deepEqual(await modulesFor('type=wifi\nautoconnect=false'), []);
  assert.deepEqual(await modulesFor('type=ethernet'), []);
});
