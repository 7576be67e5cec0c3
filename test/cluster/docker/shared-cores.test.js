import { afterAll, beforeAll, expect, test } from 'vitest';
import { CoreApi } from '../../../src/cluster/shared-cores/core-api.ts';
import { accepts, carrier, dial, prepareCluster, readToEnd, slowDownload, startLab } from '../../lab/index.js';

let lab, cluster, crowd;
const profileOf = (upstreams) => ({ upstreams, pools: { default: { exits: 'all' } } });
const coresOf = (containers) => Object.entries(containers).filter(([name]) => name.startsWith('core-'));
const startsOf = async () => coresOf(await cluster.containers()).map(([name, { State }]) => [name, State.StartedAt]);

/** Waits until new connections have gone by each of these, and by nothing else. */
async function carriedBy(upstreams) {
  const wanted = new Set(upstreams.map(({ number }) => number));
  let seen = new Set();
  await cluster.until(
    async () => {
      const number = await carrier(cluster.socks, lab.origin.url());
      seen = wanted.has(number) ? seen.add(number) : new Set();
      return seen.size === wanted.size;
    },
    { timeoutMs: 60_000 },
  );
}

// Xray gets the bought proxies, v2ray the Trojan servers, and sing-box a server that only it can dial.
const links = (upstreams) => [...upstreams.map(({ link }) => link), `anytls://secret@127.0.0.1:1#dead`];
const first = () => [...crowd.proxies.slice(0, 20), lab.upstreams[0]];
const second = () => [...crowd.proxies.slice(0, 19), crowd.proxies[20], ...lab.upstreams];

beforeAll(async () => {
  lab = await startLab({ upstreams: ['trojan', 'trojan'] });
  crowd = await lab.addCrowd(21);
  cluster = await prepareCluster(lab, { runtime: 'compose', profile: profileOf(links(first())) });
});
afterAll(() => lab.close());

test('a few containers run all the exits', async () => {
  expect((await cluster.cli('generate')).stdout).toContain('Rendered 22 exits from 22 upstreams');
  await cluster.start({ exits: 21 });
  const containers = await cluster.containers();
  expect(Object.keys(containers).sort().join(' ')).toBe(
    'core-1 core-2 core-3 core-4 core-5 gateway haproxy redis supervisor',
  );
  expect(new Set(coresOf(containers).map(([, { Config }]) => Config.Image)).size).toBe(3);
});

test('exits come and go in running containers, beside a download', async () => {
  await carriedBy(first());
  const before = await startsOf();
  const downloads = [await slowDownload(lab, cluster.socks), await slowDownload(lab, cluster.socks)];
  await cluster.writeProfile(profileOf(links(second())));
  expect((await cluster.api('POST', '/api/reload')).status).toBe(200);
  await carriedBy(second());
  for (const download of downloads) expect(await download.finish()).toBe('whole');
  await cluster.compose('up', '--detach');
  expect(await startsOf()).toEqual(before);
});

test("a core's API answers only the supervisor, and its check ports only HAProxy", async () => {
  const [, xray] = coresOf(await cluster.containers()).find(([, { Config }]) => Config.Image.includes('xray'));
  const [{ IPAddress: host }] = Object.values(xray.NetworkSettings.Networks);
  const api = { host, port: 61_008 };
  expect(await accepts(api)).toBe(true);
  await expect(CoreApi.open({ name: 'xray' }, api)).rejects.toThrow();
  expect(JSON.parse((await cluster.cli('route', `${host}:${api.port}`, '--json')).stdout).to).toBe('reject');
  const check = (await dial({ host, port: 10_003 })).end('GET /generate_204 HTTP/1.0\r\n\r\n');
  expect(String(await readToEnd(check).catch(() => ''))).toBe('');
});

test('a core that is killed while the supervisor is down comes back with the exits that it had', async () => {
  await cluster.compose('stop', 'supervisor');
  const before = new Map(await startsOf());
  for (const name of before.keys()) await cluster.kill(name);
  await cluster.until(async () => (await startsOf()).every(([name, at]) => at !== before.get(name)));
  await carriedBy(second());

  const restarted = await startsOf();
  await cluster.compose('start', 'supervisor');
  await cluster.ready({ exits: 22 });
  await carriedBy(second());
  expect(await startsOf()).toEqual(restarted);
});
