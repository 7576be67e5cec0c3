import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { execa } from 'execa';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { launchProcess } from '../../src/upstreams/probing/batch-process.ts';
import { testBatch } from '../../src/upstreams/probing/batch.ts';
import { testUpstreams } from '../../src/upstreams/probing/tester.ts';
import { acceptsConnections } from '../../src/lib/net/endpoint.ts';
import { listening, startOrigin } from './core-matrix/node-servers.js';
import { BUILDS, coreOf, freeEndpoint } from './core-matrix/processes.js';
import { startServers } from './core-matrix/servers.js';

const cores = await Promise.all(BUILDS.map(coreOf));
const [v2ray4, , xray, singBox] = cores;
const origin = await startOrigin();
const silent = await listening(createServer((socket) => socket.on('error', () => {}).resume()));
const servers = await startServers(['vless, tcp, TLS', 'hysteria2', 'shadowsocks, 2022-blake3-aes-128-gcm']);
const [good, hysteria2, ss2022] = Object.values(servers.upstreams);
const mute = { ...good, tls: undefined, port: silent.port };
afterAll(() => Promise.all([origin, silent, servers].map((each) => each.stop())));

async function run(core, upstreams, options) {
  const results = {};
  const items = Object.entries(upstreams).map(([id, upstream]) => ({ id, upstream, core }));
  const onResult = (id, result) => {
    expect(results).not.toHaveProperty(id);
    results[id] = result.ok ? 'ok' : result.error;
  };
  await testBatch(items, { target: { url: origin.url }, timeoutMs: 5000, concurrency: 16, onResult, ...options });
  return results;
}

/** A launch that remembers its batches. */
function watched(onStart = () => {}) {
  const batches = [];
  const launch = async (...args) => {
    const batch = await launchProcess(...args);
    await onStart(batch, batches.push(batch));
    return batch;
  };
  return { batches, launch };
}

describe.concurrent.each(cores)('on $name $version', (core) => {
  test('each failure has its own cause', async () => {
    const results = await run(core, {
      mute,
      refusing: { ...good, ...(await freeEndpoint()) },
      untrusted: { ...good, tls: { sni: good.tls.sni } },
      stranger: { ...good, uuid: randomUUID() },
      good,
    });
    expect(results).toEqual({
      good: 'ok',
      mute: expect.stringMatching(/^timed out/),
      refusing: 'the server refused the connection',
      untrusted: 'TLS failed (DEPTH_ZERO_SELF_SIGNED_CERT)',
      stranger: expect.stringMatching(/^closed.*credentials/),
    });
    expect(Object.keys(results).at(-1)).toBe('mute');
  });
});

test('failures over QUIC get their cause from the log', async () => {
  const upstreams = {
    hysteria2,
    stranger: { ...hysteria2, password: 'no' },
    untrusted: { ...hysteria2, tls: { sni: 'a.test' } },
  };
  expect(await run(singBox, upstreams)).toEqual({
    hysteria2: 'ok',
    stranger: 'the server rejected the credentials',
    untrusted: expect.stringMatching(/^TLS failed/),
  });
});

test.each([xray, singBox])('a config that $name refuses spoils no other', async (core) => {
  const bad = { ...ss2022, password: 'not a key!' };
  const results = await run(core, { a: good, bad, b: ss2022, c: good, worse: bad });
  const refused = expect.stringContaining(`config refused by ${core.name}`);
  expect(results).toEqual({ a: 'ok', b: 'ok', c: 'ok', bad: refused, worse: refused });
  expect(results.bad).not.toContain(bad.password);
});

test('upstreams are tried again when their core dies', async () => {
  const { launch } = watched((batch, count) => count === 1 && batch.stop());
  expect(await run(v2ray4, { a: good, b: good }, { launch })).toEqual({ a: 'ok', b: 'ok' });
});

test("a core that cannot start is an error and no upstream's failure", async () => {
  await expect(run({ ...xray, path: '/no/such/xray' }, { good })).rejects.toThrow(/xray does not start.*ENOENT/);
});

test('an abort stops the cores and the reports', async () => {
  const aborting = new AbortController();
  const reported = [];
  const onResult = (id) => (reported.push(id), aborting.abort());
  const { launch, batches } = watched();
  await run(v2ray4, { mute, good }, { launch, onResult, signal: aborting.signal, timeoutMs: 600_000 });
  expect(reported).toEqual(['good']);
  expect(await acceptsConnections(batches[0].endpoint)).toBe(false);
});

test('a core does not outlive a killed parent', async () => {
  const built = (path) => JSON.stringify(new URL(`../../dist/${path}.js`, import.meta.url).href);
  const script = `
    import { launchProcess } from ${built('upstreams/probing/batch-process')};
    import { batchConfig } from ${built('upstreams/probing/batch-config')};
    const core = ${JSON.stringify(v2ray4)};
    const { endpoint } = await launchProcess(core, (at) => batchConfig(core, at, []), new AbortController().signal);
    console.log(JSON.stringify(endpoint));`;
  const parent = execa(process.execPath, ['--input-type=module', '-e', script], { reject: false, stderr: 'inherit' });
  onTestFinished(() => void parent.kill());
  const endpoint = JSON.parse((await once(parent.stdout, 'data'))[0]);
  expect(await acceptsConnections(endpoint)).toBe(true);
  parent.kill('SIGKILL');
  await expect.poll(() => acceptsConnections(endpoint), { timeout: 10_000 }).toBe(false);
});

test('testUpstreams puts working upstreams first, and says what the others lack', async () => {
  const resolve = async (host) => (host === 'server.test' ? '127.0.0.1' : Promise.reject(new Error('no such name')));
  const upstreams = [hysteria2, { ...good, host: 'gone.test' }, { ...good, host: 'server.test' }];
  expect(await testUpstreams(upstreams, { cores: [v2ray4], url: origin.url, resolve })).toMatchObject([
    { ok: true, upstream: upstreams[2], core: 'v2ray' },
    { ok: false, error: 'v2ray 4.34.0 does not support hysteria2 (needs sing-box)' },
    { ok: false, error: "the server's name was not found: no such name" },
  ]);
});
