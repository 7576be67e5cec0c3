import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Secret } from '../../src/lib/secret.ts';
import { runArguments } from '../../src/upstreams/cores/command.ts';
import { v2rayOutbound } from '../../src/upstreams/cores/outbounds.ts';
import { inspectCore } from '../../src/upstreams/cores/version.ts';
import { demoServerConfig, demoSettings } from '../../src/cluster/demo/demo.ts';
import { DEMO_PORT_COUNT } from '../../src/cluster/demo/layout.ts';
import { tryBind } from '../../src/lib/net/endpoint.ts';
import { parseLink } from '../../src/upstreams/protocols/link.ts';
import { accepts, coreBinary, freePort, request, ROOT, udpExchange, until } from '../lab/index.js';

const host = '127.0.0.1';
const PROTOCOLS = ['vmess', 'vless', 'trojan', 'shadowsocks'];
const folder = mkdtempSync(join(tmpdir(), 'exitpool-demo-'));
const running = [];
const proxies = {};
let settings;

const portsFrom = (first) => Array.from({ length: DEMO_PORT_COUNT }, (_, index) => first + index);
const allAccept = async (ports) => (await Promise.all(ports.map((port) => accepts({ host, port })))).every(Boolean);

async function freeRange() {
  const first = await freePort();
  return Promise.all(portsFrom(first).map((port) => tryBind({ host, port }))).then(() => first, freeRange);
}

beforeAll(async () => {
  const core = await inspectCore('v2ray', await coreBinary('v2ray4'));
  const runCore = (name, config) => {
    writeFileSync(join(folder, name), JSON.stringify(config));
    running.push(execa(core.path, runArguments(core, join(folder, name)), { reject: false }));
  };
  const demo = { host, port: await freeRange(), secret: new Secret('one') };
  settings = demoSettings(demo);
  runCore('servers.json', demoServerConfig({ ...demo, originHost: host }));
  const origin = [join(ROOT, 'dist/cluster/demo/origin-main.js'), host, String(demo.port)];
  running.push(execa(process.execPath, origin, { reject: false }));
  await until(() => allAccept(portsFrom(demo.port)));

  for (const upstream of settings.links.map((link) => parseLink(link))) {
    const port = await freePort();
    proxies[upstream.protocol] = { type: 'socks', host, port };
    runCore(`${port}.json`, {
      inbounds: [{ protocol: 'socks', listen: host, port, settings: { udp: true } }],
      outbounds: [v2rayOutbound(core, { tag: 'demo', upstream, mux: 0 })],
    });
    await until(() => allAccept([port]));
  }
});

afterAll(async () => {
  for (const child of running) child.kill();
  await Promise.all(running);
  rmSync(folder, { recursive: true });
});

test.each(PROTOCOLS)("the %s link leads to the demo's origin, whatever the destination", async (protocol) => {
  const proxy = proxies[protocol];
  const closedPort = await freePort();
  for (const url of [settings.tryUrl, `http://${host}:${closedPort}/page`]) {
    expect((await request(proxy, url)).text).toContain(`exitpool demo: carried by demo-${protocol}.`);
  }
  expect((await request(proxy, settings.healthUrl)).status).toBe(204);
  expect((await request(proxy, settings.speedTestUrl)).body.length).toBe(1_000_000);
  expect(String(await udpExchange(proxy, { host, port: closedPort }, 'ping'))).toBe('ping');
});

test('credentials follow the secret', () => {
  const linksFor = (secret) => demoSettings({ host, port: 9000, secret: new Secret(secret) }).links;
  expect(linksFor('one')).toEqual(linksFor('one'));
  expect(new Set([...linksFor('one'), ...linksFor('two')]).size).toBe(8);
});

test('servers listen on the address given, and on every address only in a container', () => {
  const listens = (host) =>
    demoServerConfig({ host, port: 9000, originHost: host, secret: new Secret('one') }).inbounds;
  expect(['127.0.0.1', 'localhost', 'demo'].map((name) => listens(name)[0].listen)).toEqual([host, host, '0.0.0.0']);
});
