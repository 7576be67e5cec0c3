import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { afterAll, describe, expect, test } from 'vitest';
import { canShare } from '../../../src/cluster/topology/seating.ts';
import { Secret } from '../../../src/lib/secret.ts';
import { canMux, carriesUdp, whyNot } from '../../../src/upstreams/cores/capabilities.ts';
import { checkConfig } from '../../../src/upstreams/cores/check.ts';
import { exitConfig } from '../../../src/upstreams/cores/exit-config.ts';
import { SECRETS } from '../../cluster/golden/cases.js';
import { startRig } from '../../cluster/shared-cores/rig.js';
import { accepts, startLab } from '../../lab/index.js';
import { CASES } from './cases.js';
import { certificate } from './credentials.js';
import { datagramThrough, exitSpec, postThrough, postToCheckPort, startExit } from './exits.js';
import { SERVER_ADDRESS, startOrigin } from './node-servers.js';
import { BUILDS, coreOf, withConfigFile } from './processes.js';
import { startServers } from './servers.js';

const cores = await Promise.all(BUILDS.map(coreOf));
const origin = await startOrigin();
const servers = await startServers(CASES.map(({ name }) => name));
afterAll(() => Promise.all([origin.stop(), servers.stop()]));

/** What the support table says of a pair, which is also what is done with it below. */
function cell(core, { name, server }) {
  const upstream = servers.upstreams[name];
  if (whyNot({ ...core, tags: undefined }, upstream)) return '-';
  if (whyNot(core, upstream)) return 'not run';
  if (!server) return 'config';
  return carriesUdp(core, upstream) ? 'TCP, UDP' : 'TCP';
}

async function expectTraffic(core, { name, originHost: host = '127.0.0.1' }, mux) {
  const upstream = servers.upstreams[name];
  const target = { host, port: origin.port };
  const spec = await exitSpec(upstream, target, { mux });
  // ShadowTLS checks the cover site against the system's authorities, for which Go takes this file.
  await withConfigFile(certificate, async (SSL_CERT_FILE) => {
    const exit = await startExit(core, spec, upstream.plugin && { SSL_CERT_FILE });
    try {
      const body = randomBytes(100_000);
      const answer = await postThrough(spec, target, body);
      expect(answer.peer).toBe(SERVER_ADDRESS);
      expect(answer.body.equals(body)).toBe(true);
      expect((await postToCheckPort(spec)).peer).toBe(SERVER_ADDRESS);
      if (carriesUdp(core, upstream)) {
        expect(await datagramThrough(spec, { host, port: origin.udpPort }, 'ping')).toBe(`ping from ${SERVER_ADDRESS}`);
      }
    } catch (error) {
      throw new Error(`${error.message}\n${exit.output().slice(-700)}`, { cause: error });
    } finally {
      await exit.stop();
    }
  });
}

describe.each(cores)('$name $version', (core) => {
  const marked = (mark) => CASES.filter((each) => cell(core, each).startsWith(mark));

  test.concurrent.each(marked('TCP'))('carries $name', (each) => expectTraffic(core, each, 0));

  const muxed = CASES.filter(({ name, upstream }) => name.endsWith(', ws, TLS') && canMux(core, upstream));
  for (const each of muxed) test(`carries ${each.name} with mux`, () => expectTraffic(core, each, 8));

  test('carries them all side by side, as shared exits', async ({ onTestFinished }) => {
    const lab = await startLab();
    onTestFinished(() => lab.close());
    const rig = await startRig(lab, BUILDS[cores.indexOf(core)], ['socks5://127.0.0.1:1']);
    const listed = ({ name }) => ({ name, dial: new Secret(servers.upstreams[name]), mux: 0 });
    // ShadowTLS would need this lab's authority.
    const cases = marked('TCP').filter((each) => canShare(listed(each)) && !servers.upstreams[each.name].plugin);
    rig.upstreams = cases.map(listed);
    const exits = rig.add(...cases.map(({ name }) => name));
    await rig.deploy();
    for (const [index, { name, originHost: host = '127.0.0.1' }] of cases.entries()) {
      const spec = { inbound: rig.layout.slot(exits[index].slot).inbound, id: SECRETS.tunnelId };
      await rig.until(() => rig.statusOf(exits[index]).running && accepts(spec.inbound), name);
      expect((await postThrough(spec, { host, port: origin.port }, 'hello')).peer, name).toBe(SERVER_ADDRESS);
    }
  });

  for (const { name } of marked('config')) {
    test(`accepts the config for ${name}`, async () => {
      const config = exitConfig(
        core,
        await exitSpec(servers.upstreams[name], { host: '127.0.0.1', port: origin.port }),
      );
      expect(await withConfigFile(config, (path) => checkConfig(core, path))).toBeUndefined();
    });
  }
});

test('no server crashed', () => expect(servers.crashes()).toEqual([]));

test('the support table in docs/servers.md says what was run here', async () => {
  const page = await readFile(new URL('../../../docs/servers.md', import.meta.url), 'utf8');
  const table = page
    .split(/^## /m)
    .find((part) => part.startsWith('Support table'))
    .match(/^\|.*\|$/gm);
  const rows = table.map((line) =>
    line
      .split('|')
      .slice(1, -1)
      .map((text) => text.trim()),
  );
  expect(rows.slice(2)).toEqual(CASES.map((each) => [each.name, ...cores.map((core) => cell(core, each))]));
});
