import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { storeGenerated } from '../../../configure/arguments.ts';
import { generate } from '../../../generator/generate.ts';
import { DEFAULT_FOLDERS } from '../../../generator/index.ts';
import { leasedTo } from '../../support/simulation/network.ts';
import { RFKILL, SimulatedLaptop, WLAN_MAC } from '../../support/simulation/wifi.ts';

const HOME = { ssid: 'home', psk: 'open sesame' };
const CAFE = { ssid: 'cafe' };
const LEASED = [leasedTo(WLAN_MAC)];
const withKey = (psk?: string, more = {}) => ({
  'wifi-security': { 'key-mgmt': 'wpa-psk', ...(psk && { psk }), ...more },
});
const preferred = { connection: { 'autoconnect-priority': 5 } };

function laptopNear(...accessPoints): SimulatedLaptop {
  const laptop = new SimulatedLaptop();
  laptop.accessPoints = accessPoints;
  return laptop;
}

/** Runs a runner's engine up to its verdict. */
async function boot(laptop: SimulatedLaptop, more = {}) {
  const core = laptop.startEngine('true', more);
  const start = laptop.clock.now();
  let verdict: { ready: boolean; problems: string[]; took: number } | undefined;
  void core.verdict.then((given) => {
    verdict = { ...given, took: laptop.clock.now() - start };
  });
  await laptop.run(120_000, () => verdict !== undefined);
  return { core, ...verdict };
}

async function leave(laptop: SimulatedLaptop, core): Promise<void> {
  let hasLeft = false;
  void core.leave().then(() => {
    hasLeft = true;
  });
  await laptop.run(10_000, () => hasLeft);
  assert.ok(hasLeft);
}

/** Answers each question with the next of these. */
function person({ clock }: SimulatedLaptop, ...answers: (string | undefined)[]) {
  const questions = [];
  const ask = (request) => {
    questions.push(request);
    const psk = answers.shift();
    return {
      answer: new Promise((resolve) => clock.at(clock.now() + 500, () => resolve(psk && { psk }))),
      cancel: () => {},
    };
  };
  return { questions, secrets: { ask } };
}

function watchStates(engine): string[] {
  const states: string[] = [];
  engine.subscribe(({ type, device }) => {
    if (type === 'device-state') states.push(device.state === 'failed' ? `failed: ${device.reason}` : device.state);
  });
  return states;
}

describe('a runner on Wi-Fi', () => {
  test('joins the most preferred of the known networks that are in range', async () => {
    const laptop = laptopNear({ ssid: 'neighbour' }, CAFE, HOME);
    laptop.store('office', { connection: { 'autoconnect-priority': 9 } });
    laptop.store('home', { ...preferred, ...withKey(HOME.psk) });
    laptop.store('cafe');
    const { core, ready, problems, took } = await boot(laptop);
    assert.deepEqual([ready, problems, laptop.joined, laptop.addresses], [true, [], HOME, LEASED]);
    assert.ok(took < 4000, `one scan is enough, but it took ${took} ms`);
    await leave(laptop, core);
    assert.deepEqual([laptop.joined, core.all.map(({ problem }) => problem)], [HOME, [undefined]]);
  });

  test('only warns of an absent network while a cable works, even if its DHCP server is slow', async () => {
    const laptop = laptopNear(CAFE);
    const { index } = laptop.kernel.addCard('eth0', '02:00:00:00:00:07', true);
    laptop.network.silentLinks.add(index);
    laptop.clock.at(15_000, () => laptop.network.silentLinks.clear());
    laptop.store('home', withKey(HOME.psk));
    const { ready, warnings } = await boot(laptop, { storeDefault: (profile) => ({ profile }) });
    assert.deepEqual([ready, warnings], [true, ["wlan0: the network 'home' is not in range; the card sees 'cafe'"]]);
  });

  test('gives ip=dhcp its network on a machine with no cable or no wired card', async () => {
    for (const hasWiredCard of [true, false]) {
      const laptop = laptopNear(CAFE);
      if (hasWiredCard) laptop.kernel.addCard('eth0', '02:00:00:00:00:07', false);
      laptop.store('cafe');
      storeGenerated(laptop.files, generate(['ip=dhcp'], laptop.files, DEFAULT_FOLDERS));
      const { core, ready, problems, took } = await boot(laptop, { mode: 'initrd' });
      assert.deepEqual([core.catalog.wanted.size, ready, problems], [2, true, []]);
      assert.ok(took < 8000, `${took} ms`);
    }
  });

  test('starts no wpa_supplicant for a card that has no profile', async () => {
    const laptop = laptopNear(CAFE);
    await boot(laptop);
    assert.deepEqual(laptop.commands, []);
  });

  test('says that the network is not in range, and joins it when it comes an hour later', async () => {
    const laptop = laptopNear({ ssid: 'Home' }, { ssid: 'attic', hidden: true });
    laptop.store('home', withKey(HOME.psk));
    const { ready, problems } = await boot(laptop);
    assert.equal(ready, false);
    assert.deepEqual(problems, [
      "wlan0: the network 'home' is not in range; did you mean 'Home'? the card sees 'Home'; if it hides its name, set wifi.hidden=true",
    ]);
    await laptop.clock.run(3_600_000);
    laptop.accessPoints.push(HOME);
    await laptop.run(25_000);
    assert.deepEqual(laptop.addresses, LEASED);
  });

  test('does not join an open network that has the name of an encrypted one', async () => {
    const laptop = laptopNear({ ssid: 'home' });
    laptop.store('home', withKey(HOME.psk));
    assert.match((await boot(laptop)).problems[0], /'home' is in range, but it is open/);
    assert.equal(laptop.fields, undefined);
  });

  test('finds each of more hidden networks than one scan can probe for', async () => {
    for (const ssid of ['a1', 'b2', 'c3', 'd4', 'e5']) {
      const laptop = laptopNear({ ssid, hidden: true });
      for (const known of ['a1', 'b2', 'c3', 'd4', 'e5']) laptop.store(known, { wifi: { hidden: true } });
      assert.deepEqual([(await boot(laptop)).ready, laptop.joined?.ssid], [true, ssid]);
    }
  });

  test('fails at once for a stored password that is refused, and never shows it', async () => {
    const laptop = laptopNear(HOME);
    laptop.store('home', withKey('not the password'));
    const { core, problems, took } = await boot(laptop);
    assert.deepEqual(problems, ["wlan0: the password for 'home' was rejected; check wifi-security.psk"]);
    assert.ok(took < 3000);
    assert.doesNotMatch(laptop.said.join(), /not the password/);
    await leave(laptop, core);
    assert.equal(laptop.pid, undefined);
  });

  test('goes on to the next network after a refusal', async () => {
    const laptop = laptopNear(HOME, CAFE);
    laptop.store('home', { ...preferred, ...withKey('not the password') });
    laptop.store('cafe');
    assert.deepEqual([(await boot(laptop)).ready, laptop.joined], [true, CAFE]);
  });

  test('names a missing wpa_supplicant, a hardware block and the Wi-Fi switch', async () => {
    const cases: [(laptop: SimulatedLaptop) => unknown, object, RegExp][] = [
      [(laptop) => Object.assign(laptop, { isInstalled: false }), {}, /^wlan0: wpa_supplicant is not installed/],
      [(laptop) => laptop.files.put(`${RFKILL}/hard`, '1\n'), {}, /^wlan0: its radio is blocked by rfkill in hardware/],
      [() => {}, { wifiEnabled: false }, /^wlan0: Wi-Fi is switched off/],
    ];
    for (const [prepare, options, expected] of cases) {
      const laptop = laptopNear(CAFE);
      laptop.store('cafe');
      prepare(laptop);
      assert.match((await boot(laptop, options)).problems.join(), expected);
    }
  });

  test('derives a MAC address from the SSID, whatever the profile is called', async () => {
    const macs: string[] = [];
    for (const [name, ssid] of [
      ['one', 'cafe'],
      ['two', 'cafe'],
      ['one', 'bar'],
    ]) {
      const laptop = laptopNear({ ssid });
      laptop.store(name, { wifi: { ssid, 'cloned-mac-address': 'stable-ssid' } });
      assert.equal((await boot(laptop)).ready, true);
      macs.push(laptop.kernel.links.get(laptop.wlan0).mac);
    }
    assert.deepEqual([macs[0] === macs[1], new Set([...macs, WLAN_MAC]).size], [true, 3]);
  });

  test('lifts a soft block that an earlier boot has left', async () => {
    const laptop = laptopNear(CAFE);
    laptop.store('cafe');
    laptop.files.put(`${RFKILL}/soft`, '1\n');
    assert.equal((await boot(laptop)).ready, true);
  });

  test('hands its connection to the next process, unless the profile has changed', async () => {
    const laptop = laptopNear(HOME, CAFE);
    laptop.store('home', withKey(HOME.psk));
    await leave(laptop, (await boot(laptop)).core);
    const { pid } = laptop;
    laptop.commands.length = 0;
    laptop.kernel.changes.length = 0;
    const daemon = laptop.startEngine('daemon');
    await laptop.run(60_000);
    assert.deepEqual([daemon.devices.get(laptop.wlan0).state, laptop.pid], ['activated', pid]);
    assert.doesNotMatch(laptop.commands.join(), /_NETWORK/);
    assert.doesNotMatch(laptop.kernel.changes.join(), /remove 198/);

    await leave(laptop, daemon);
    laptop.store('home', { wifi: { ssid: 'cafe' } });
    assert.deepEqual([(await boot(laptop)).ready, laptop.joined], [true, CAFE]);
  });
});

for (const mode of ['true', 'daemon'] as const) {
  describe(`a Wi-Fi connection in the mode '${mode}'`, () => {
    async function connected() {
      const laptop = laptopNear(HOME, CAFE);
      laptop.store('home', { ...preferred, ...withKey(HOME.psk) });
      laptop.store('cafe');
      laptop.startEngine(mode);
      await laptop.run(10_000);
      assert.deepEqual([laptop.joined, laptop.addresses], [HOME, LEASED]);
      laptop.kernel.changes.length = 0;
      return laptop;
    }

    test('keeps its address through a short outage and the death of wpa_supplicant', async () => {
      const laptop = await connected();
      laptop.switchOff('home');
      await laptop.run(8000);
      laptop.accessPoints.push(HOME);
      await laptop.run(60_000);
      laptop.killSupplicant();
      await laptop.run(60_000);
      assert.equal(laptop.joined, HOME);
      assert.doesNotMatch(laptop.kernel.changes.join(), /remove 198/);
    });

    test('moves to another known network when its own is gone, and back again', async () => {
      const laptop = await connected();
      laptop.switchOff('home');
      await laptop.run(20_000);
      assert.deepEqual([laptop.joined, laptop.addresses], [CAFE, LEASED]);
      laptop.accessPoints.push(HOME);
      laptop.switchOff('cafe');
      await laptop.run(25_000);
      assert.deepEqual([laptop.joined, laptop.addresses], [HOME, LEASED]);
    });

    test('comes back after an rfkill block', async () => {
      const laptop = await connected();
      laptop.files.put(`${RFKILL}/soft`, '1\n');
      void laptop.kernel.changeLink(laptop.wlan0, { up: false });
      await laptop.run(30_000);
      assert.equal(laptop.pid, undefined);
      laptop.files.put(`${RFKILL}/soft`, '0\n');
      await laptop.run(10_000);
      assert.deepEqual([laptop.joined, laptop.addresses], [HOME, LEASED]);
    });
  });
}

describe('the daemon on Wi-Fi', () => {
  test('scans ever less often with no profile, and not at all while it is connected', async () => {
    const laptop = laptopNear(CAFE);
    const scans = () => laptop.commands.filter((command) => command.startsWith('SCAN')).length;
    const engine = laptop.startEngine('daemon');
    await laptop.run(1000);
    await laptop.clock.run(3_600_000);
    assert.ok(scans() > 25 && scans() < 40, `${scans()} scans`);

    await leave(laptop, engine);
    laptop.store('cafe');
    laptop.startEngine('daemon');
    await laptop.run(10_000);
    const before = scans();
    await laptop.clock.run(3_600_000);
    assert.deepEqual([laptop.joined, scans()], [CAFE, before]);
  });

  test('shows a card whose network is absent as disconnected, and completes its start-up', async () => {
    const laptop = laptopNear(CAFE);
    laptop.store('home', withKey(HOME.psk));
    const engine = laptop.startEngine('daemon');
    const states = watchStates(engine);
    await laptop.run(60_000);
    assert.deepEqual([states, engine.startupComplete, engine.activations], [['unavailable', 'disconnected'], true, []]);
    assert.deepEqual(engine.availableProfiles(engine.devices.get(laptop.wlan0)), []);
  });

  test('asks for a missing password, and again after each refusal', async () => {
    const laptop = laptopNear(HOME);
    laptop.store('home', withKey());
    const { questions, secrets } = person(laptop, 'short', 'a wrong guess', HOME.psk);
    const states = watchStates(laptop.startEngine('daemon', { secrets }));
    await laptop.run(10_000);
    assert.deepEqual(
      questions.map(({ setting, keys, isRetry }) => `${setting} ${keys} ${isRetry}`),
      ['wifi-security psk false', 'wifi-security psk true', 'wifi-security psk true'],
    );
    assert.equal(states.filter((state) => state === 'need-auth').length, 3);
    assert.deepEqual([states.at(-1), laptop.addresses], ['activated', LEASED]);
  });

  test('does not repeat a refused password while somebody types, and takes the question back', async () => {
    const laptop = laptopNear(HOME);
    laptop.store('home', withKey('a wrong guess'));
    let isCancelled = false;
    const cancel = () => {
      isCancelled = true;
    };
    const engine = laptop.startEngine('daemon', {
      secrets: { ask: () => ({ answer: new Promise(() => {}), cancel }) },
    });
    const states = watchStates(engine);
    await laptop.run(100_000);
    assert.deepEqual([states.at(-1), laptop.refusals], ['need-auth', 1]);
    void engine.disconnect(engine.devices.get(laptop.wlan0));
    await laptop.run(1000);
    assert.deepEqual([states.at(-1), isCancelled, laptop.fields], ['disconnected', true, undefined]);
  });

  test('gives NetworkManager’s reasons for a failed request', async () => {
    const laptop = laptopNear(HOME);
    const manual = { connection: { autoconnect: false, 'auth-retries': 2 } };
    laptop.store('home', { ...manual, ...withKey('a wrong guess') });
    laptop.store('cafe', manual);
    const { questions, secrets } = person(laptop, 'another guess', HOME.psk);
    const engine = laptop.startEngine('daemon', { secrets });
    const states = watchStates(engine);
    for (const { profile } of engine.catalog.entries) {
      await laptop.run(30_000);
      engine.activate(profile.connection.uuid);
    }
    await laptop.run(30_000);
    assert.deepEqual(states.filter((state) => state.startsWith('failed')).sort(), [
      'failed: no-secrets',
      'failed: ssid-not-found',
    ]);
    assert.deepEqual([questions.length, laptop.fields], [1, undefined]);
  });

  test('follows the Wi-Fi switch with rfkill', async () => {
    const laptop = laptopNear(CAFE);
    laptop.store('cafe');
    const engine = laptop.startEngine('daemon');
    const shown = () => [engine.devices.get(laptop.wlan0).state, laptop.files.readText(`${RFKILL}/soft`).trim()];
    await laptop.run(10_000);
    engine.setWifiEnabled(false);
    await laptop.run(1000);
    assert.deepEqual([shown(), laptop.addresses, laptop.pid], [['unavailable', '1'], [], undefined]);
    engine.setWifiEnabled(true);
    await laptop.run(10_000);
    assert.deepEqual([shown(), laptop.addresses], [['activated', '0'], LEASED]);
  });
});
