import assert from 'node:assert/strict';
import { DOT1X } from '../support/authenticator.ts';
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
  assert.deepEqual(await modulesFor('type=wifi-p2p'), modules);
  assert.deepEqual(await modulesFor('type=wifi\nautoconnect=false'), []);
  assert.deepEqual(await modulesFor('type=ethernet'), []);
});

labTest(
  'an image gets wpa_supplicant, certificates and the MACsec module only for a profile that needs them',
  async (lab) => {
    lab.files.write('/etc/pki/ca.pem', '');
    const neededFor = async (lines: string): Promise<string[]> => {
      lab.files.write('/run/image/etc/NetworkManager/system-connections/a.nmconnection', `[connection]\n${lines}\n`);
      const listed = await lab.sh(`. initrd/image.sh; . initrd/supplicant.sh
        for list in supplicant_programs supplicant_files kernel_modules; do nmc_$list /run/image ''; done`);
      return listed.match(/wpa_supplicant|ca\.pem|macsec/g) ?? [];
    };
    const EAP = '\n[802-1x]\nca-cert=/etc/pki/ca.pem';
    assert.deepEqual(await neededFor('type=ethernet'), []);
    assert.deepEqual(await neededFor(`type=ethernet\nautoconnect=false${EAP}`), []);
    assert.deepEqual(await neededFor(`type=ethernet${EAP}`), ['wpa_supplicant', 'ca.pem']);
    assert.deepEqual(await neededFor(`type=macsec${EAP}`), ['wpa_supplicant', 'ca.pem', 'macsec']);
    for (const type of ['wifi', 'wifi-p2p']) assert.deepEqual(await neededFor(`type=${type}`), ['wpa_supplicant']);
  },
  DOT1X,
);
