/** Whole native clusters that lose their servers, their store or their supervisor. */
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { QUICK_CHECKS, seeCarriers } from '../cluster/shared.js';
import { ask, numberOf, serving, settled } from './supervision.js';
import { startCluster, startLab, startRedis } from '../lab/index.js';

async function labFor({ onTestFinished }, upstreams) {
  const lab = await startLab({ upstreams });
  onTestFinished(() => lab.close());
  return lab;
}

async function replaceDead({ lab, cluster }, victims, count) {
  await Promise.all(victims.map((exit) => lab.upstreams[numberOf(exit) - 1].kill()));
  const exits = await cluster.until(async () => {
    const others = (await serving(cluster)).filter(({ name }) => !victims.some((victim) => victim.name === name));
    return others.length === count && others;
  });
  await seeCarriers({ lab, cluster }, exits.map(numberOf));
  return exits;
}

test('of 200 upstreams with 190 dead, four serve, and the dead are replaced singly and together', async (context) => {
  const lab = await labFor(context, 10);
  const upstreams = [...(await lab.deadLinks(95)), ...(await lab.deadLinks(95, 'silent')), ...lab.links()];
  // No optional swap is allowed, which must not hold up these.
  const profile = { ...QUICK_CHECKS, upstreams, swap: { perHour: 0 }, pools: { default: { objective: 'alive' } } };
  const cluster = await startCluster(lab, { profile, exits: 4 });
  const [first] = await settled(cluster, 4);
  const four = await replaceDead({ lab, cluster }, [first], 4);
  await replaceDead({ lab, cluster }, four, 4);
  const { history, outage_since } = await ask(cluster, 'GET', '/api/failover/status');
  expect(outage_since).toBeNull();
  const replaced = history.filter(({ outcome }) => outcome === 'done').map(({ from }) => from.name);
  expect(replaced.sort()).toEqual([first, ...four].map(({ name }) => name).sort());
  expect(await cluster.log()).not.toMatch(/starting e\d+ \((refusing|silent)/);
});

test('a restart resumes health, speeds, bans, overrides and history, and refuses a newer store', async (context) => {
  const lab = await labFor(context, 4);
  const speedTest = { url: lab.origin.url('/bytes/200000'), schedule: '0 0 29 2 *' };
  const profile = { ...QUICK_CHECKS, speedTest, pools: { default: { exits: 2, objective: 'alive' } } };
  const cluster = await startCluster(lab, { profile, exits: 2 });
  const [banned, pinned] = await settled(cluster);
  await ask(cluster, 'POST', `/api/failover/force/${banned.id}`);
  await ask(cluster, 'POST', `/api/nodes/ban/${banned.upstream_id}`);
  await ask(cluster, 'POST', `/api/nodes/pin/${pinned.id}`);
  await ask(cluster, 'PUT', '/api/load-balancer/strategy/default?strategy=random');
  await ask(cluster, 'POST', '/api/speed-test/run-all');
  await cluster.until(async () => (await serving(cluster)).every((node) => node.latency_deviation_ms !== null));
  const remembered = async () => ({
    bans: (await ask(cluster, 'GET', '/api/status')).bans,
    strategies: (await ask(cluster, 'GET', '/api/load-balancer/stats')).strategies,
    history: (await ask(cluster, 'GET', '/api/failover/status')).history,
    spent: (await ask(cluster, 'GET', '/api/speed-test/summary')).spent_today.speed_test_bytes,
    exits: (await serving(cluster)).map((node) => [node.name, node.pinned, node.download_mbps]).sort(),
  });
  const before = await remembered();
  expect(before).toMatchObject({ bans: [{ name: banned.name }], strategies: { default: 'random' }, history: [{}] });
  await cluster.stop();

  // With checks an hour apart, a spread of round trips can only come from the store.
  await cluster.writeProfile({ ...profile, health: { interval: '1h' } });
  await cluster.start({ exits: 2 });
  expect(await remembered()).toEqual(before);
  for (const node of await serving(cluster)) expect(node.latency_deviation_ms).not.toBeNull();
  await cluster.stop();

  await writeFile(join(cluster.dir, 'native/store.jsonl'), '{"version":2}\n');
  expect(await cluster.cli('up')).toMatchObject({ exitCode: 2, stderr: expect.stringContaining('Upgrade exitpool') });
  expect(await cluster.processes()).toEqual({});
});

test('without Redis there is a warning and failover goes on, and an empty Redis is filled again', async (context) => {
  const lab = await labFor(context, 3);
  const redis = lab.own(await startRedis());
  await redis.kill();
  const speedTest = { url: lab.origin.url('/bytes/200000') };
  const profile = { ...QUICK_CHECKS, speedTest, store: { redis: redis.url }, pools: { default: { exits: 1 } } };
  const cluster = await startCluster(lab, { profile, exits: 1 });
  const warnings = async () => (await ask(cluster, 'GET', '/api/status')).warnings.join();
  expect(await warnings()).toMatch(/Redis at .* is out of reach/);
  const [first] = await settled(cluster, 1);
  await ask(cluster, 'POST', `/api/speed-test/node/${first.id}`);
  const id = first.upstream_id;
  const keys = ['format', `server_health:${id}`, `speedtest:${id}:latest`, `speedtest:${id}:history`];
  const filled = async () =>
    (await redis.call('exists', ...keys.map((key) => `exitpool:${key}`))) === keys.length && !(await warnings());
  await redis.restart();
  await cluster.until(filled);

  await redis.kill();
  await replaceDead({ lab, cluster }, [first], 1);
  await ask(cluster, 'POST', `/api/nodes/ban/${id}`);
  expect((await cluster.cli('status')).stdout).toMatch(/the store \(Redis at/i);
  await redis.restart();
  keys.push(`ban:${id}`);
  await cluster.until(filled);
  const log = await cluster.log();
  expect(log.match(/out of reach.*Failover goes on/g)).toHaveLength(2);
  expect(log + JSON.stringify(await ask(cluster, 'GET', '/api/config'))).not.toContain(redis.password);
});
