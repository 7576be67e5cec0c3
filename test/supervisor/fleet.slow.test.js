import { afterAll, beforeAll, expect, test } from 'vitest';
import { carrier, LAB_HOST, slowDownload, startCluster, startLab } from '../lab/index.js';
import { ask, numberOf, serving } from './supervision.js';

let lab, cluster, proxies, listed, profile;
let unanswered = 0;
const failed = new Set();

beforeAll(async () => {
  lab = await startLab({ upstreams: [] });
  ({ proxies } = await lab.addCrowd(66));
  listed = proxies.slice(0, 60);
  await fail(proxies.slice(10, 13), proxies.slice(13, 16));
  lab.origin.routes.set('/list', (_, response) => response.end(listed.map(({ link }) => link).join('\n')));
  profile = {
    upstreams: undefined,
    subscriptions: [{ url: lab.origin.url('/list', LAB_HOST), refresh: '1s' }],
    health: { timeout: '2s' },
    egress: lab.origin.url('/ip'),
    pools: { default: { exits: 'all' } },
  };
  cluster = await startCluster(lab, { profile, exits: 54 });
});
afterAll(() => lab.close());

async function fail(toKill, toHang) {
  for (const proxy of toKill) await proxy.kill();
  for (const proxy of toHang) proxy.hang();
  for (const proxy of [...toKill, ...toHang]) failed.add(proxy);
}

const working = () => listed.filter((proxy) => !failed.has(proxy)).map(({ number }) => number);
const exitIds = async () => new Map((await serving(cluster)).map((node) => [numberOf(node), node.id]));

async function who() {
  const number = await carrier(cluster.socks, lab.origin.url());
  if (number === undefined) unanswered++;
  return number;
}

/** Connections go on meanwhile, and each must be answered. */
async function expectAllServing() {
  await cluster.until(async () => {
    await Promise.all(Array.from({ length: 10 }, who));
    return String([...(await exitIds()).keys()].sort()) === String(working());
  });
  const unused = new Set(working());
  await cluster.until(async () => {
    for (let left = listed.length; left > 0; left--) unused.delete(await who());
    return unused.size === 0;
  });
  expect(unanswered, await cluster.log()).toBe(0);
}

test('every member that works carries traffic, and the dead and the hung are down', async () => {
  await expectAllServing();
  await cluster.until(async () => (await cluster.nodes()).filter(({ status }) => status === 'down').length === 6);
});

test('a refresh and a reload change only the exits that changed, and cut nothing', async () => {
  const before = await exitIds();
  const download = await slowDownload(lab, cluster.socks);
  listed = proxies.filter(({ number }) => number !== download.carrier);
  await expectAllServing();
  await cluster.writeProfile({ ...profile, pools: { default: { exits: 'all', strategy: 'round_robin' } } });
  await ask(cluster, 'POST', '/api/reload');
  await expectAllServing();
  const after = await exitIds();
  expect([...before].filter(([number, id]) => after.get(number) !== id).map(([number]) => number)).toEqual([
    download.carrier,
  ]);
  expect(await download.finish()).toBe('whole');
});

test('exits that die under traffic go down unnoticed, and all return', async () => {
  await fail(listed.slice(20, 25), listed.slice(25, 28));
  await expectAllServing();
  for (const proxy of failed) await proxy.heal();
  failed.clear();
  await expectAllServing();
});

test("a core's crash is held against no upstream", async () => {
  const [before, { 'core-1': pid }] = [await exitIds(), await cluster.processes()];
  const logged = (await cluster.log()).length;
  await cluster.kill('core-1');
  await cluster.until(async () => ![pid, undefined].includes((await cluster.processes())['core-1']));
  await expectAllServing();
  expect(await exitIds()).toEqual(before);
  expect((await cluster.log()).slice(logged)).not.toMatch(/default: .* is down/);
});

test('a change to a number of exits and back cuts nothing', async () => {
  const download = await slowDownload(lab, cluster.socks);
  await cluster.writeProfile({ ...profile, pools: { default: { exits: 2 } } });
  await ask(cluster, 'POST', '/api/reload');
  await cluster.until(async () => {
    await who();
    return (await serving(cluster)).length === 2 && 'exit-1' in (await cluster.processes());
  });
  await cluster.writeProfile(profile);
  await ask(cluster, 'POST', '/api/reload');
  await expectAllServing();
  expect(await download.finish()).toBe('whole');
});
