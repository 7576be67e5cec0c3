import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { checkConfig } from '../../src/upstreams/cores/check.ts';
import { exitConfig } from '../../src/upstreams/cores/exit-config.ts';
import { inspectCore } from '../../src/upstreams/cores/version.ts';
import { exitSpec, postThrough, postToCheckPort, startExit } from './core-matrix/exits.js';
import { SERVER_ADDRESS, startOrigin } from './core-matrix/node-servers.js';
import { BUILDS, coreOf, freeEndpoint, withConfigFile } from './core-matrix/processes.js';
import { startServers } from './core-matrix/servers.js';

const cores = await Promise.all(BUILDS.map(coreOf));
const origin = await startOrigin();
const target = { host: '127.0.0.1', port: origin.port };
const servers = await startServers(['vmess, tcp']);
const upstream = servers.upstreams['vmess, tcp'];
afterAll(() => Promise.all([origin.stop(), servers.stop()]));

async function running(core, ...settings) {
  const spec = await exitSpec(...settings);
  const exit = await startExit(core, spec);
  onTestFinished(exit.stop);
  return { ...spec, ...exit };
}

describe.each(cores)('$name $version', (core) => {
  test('is not taken for another core', async () => {
    const other = core.name === 'xray' ? 'v2ray' : 'xray';
    await expect(inspectCore(other, core.path)).rejects.toThrow(`is not ${other}`);
  });

  test('serves its check port only to the listed addresses, and logs no destination', async () => {
    const exit = await running(core, upstream, target, { allowFrom: ['127.0.0.7'] });
    expect((await postToCheckPort(exit, '127.0.0.7')).peer).toBe(SERVER_ADDRESS);
    expect((await postThrough(exit, target, 'x')).peer).toBe(SERVER_ADDRESS);
    expect(exit.output()).not.toContain(`:${target.port}`);
    await expect(postToCheckPort(exit, '127.0.0.8')).rejects.toMatchObject({ code: 'ECONNRESET' });
  });

  test('fails rather than go direct when its upstream is dead', async () => {
    const exit = await running(core, { ...upstream, ...(await freeEndpoint()) }, target);
    await expect(postThrough(exit, target, 'x')).rejects.toMatchObject({ code: 'ECONNRESET' });
  });

  test('has its complaint passed on without credentials', async () => {
    const sound = JSON.stringify(exitConfig(core, await exitSpec(upstream, target)));
    const broken =
      core.name === 'sing-box'
        ? sound.replace('"auto"', `"${upstream.uuid}"`)
        : sound.replace('"vmess"', `"${upstream.uuid}"`);
    const complaint = await withConfigFile(broken, (path) => checkConfig(core, path));
    expect(complaint).toMatch(/(unknown|unsupported).*\*\*\*/);
  });
});

test('a direct exit reaches the origin by itself', async () => {
  const exit = await running(cores[0], { name: 'direct', protocol: 'direct' }, target);
  expect((await postThrough(exit, target, 'x')).peer).toBe('127.0.0.1');
});

test('a missing program is named', async () => {
  await expect(inspectCore('xray', '/no/such/xray')).rejects.toThrow('cannot run /no/such/xray as xray (ENOENT)');
});
