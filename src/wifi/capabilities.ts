/** What a card and wpa_supplicant can do together, in wpa_supplicant's words. */
export interface Capabilities {
  /** Such as `WPA-PSK` and `SAE`. */
  readonly keyManagement: readonly string[];
  /** Such as `CCMP` and `WEP104`. */
  readonly ciphers: readonly string[];
  /** Beyond joining an access point: `AP`, `IBSS` and `MESH`. */
  readonly modes: readonly string[];
  /** In MHz. */
  readonly frequencies: readonly number[];
  /** Protected management frames (IEEE 802.11w), which WPA3 needs. */
  readonly hasPmf: boolean;
}

export const NO_CAPABILITIES: Capabilities = {
  keyManagement: [],
  ciphers: [],
  modes: [],
  frequencies: [],
  hasPmf: false,
};

/** `ask` gives wpa_supplicant's reply to a command. */
export async function readCapabilities(ask: (command: string) => Promise<string>): Promise<Capabilities> {
  const words = async (field: string): Promise<string[]> =>
    (await ask(`GET_CAPABILITY ${field}`)).split(/\s+/).filter((word) => word !== '' && word !== 'FAIL');
  const channels = await ask('GET_CAPABILITY freq');
  return {
    keyManagement: await words('key_mgmt'),
    ciphers: await words('group'),
    modes: await words('modes'),
    frequencies: [...new Set(Array.from(channels.matchAll(/= (\d+) MHz/g), ([, megahertz]) => Number(megahertz)))],
    hasPmf: (await words('group_mgmt')).includes('AES-128-CMAC'),
  };
}
