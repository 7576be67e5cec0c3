/** Speed tests and the idle limit, on one native cluster whose only link carries 8 Mbit/s. */
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { QUICK_CHECKS } from '../cluster/shared.js';
import { ask } from './supervision.js';
import { readToEnd, startCluster, startLab, tunnel } from '../lab/index.js';

const SIZE = 600_000;
let lab, cluster;

function profileWith(speedTest) {
  const url = [lab.origin.url(`/bytes/${SIZE}`), lab.origin.url('/status/500', 'broken.test')];
  return { ...QUICK_CHECKS, timeouts: { idle: '3s' }, speedTest: { url, schedule: '0 0 29 2 *', ...speedTest } };
}

async function reloadWith(speedTest) {
  await cluster.writeProfile(profileWith(speedTest));
  await ask(cluster, 'POST', '/api/reload');
}

const summary = () => ask(cluster, 'GET', '/api/speed-test/summary');

beforeAll(async () => {
  lab = await startLab({ upstreams: 1, faults: true });
  lab.upstreams[0].fault.limit(8);
  cluster = await startCluster(lab, { profile: profileWith() });
});
afterAll(() => lab.close());

test('a new exit is tested unasked, and again on demand, with a result for each endpoint', async () => {
  await cluster.until(async () => (await cluster.nodes())[0].download_mbps);
  const { exitCode, stdout } = await cluster.cli('speedtest', 'up-1', '--json');
  const [result] = JSON.parse(stdout).results;
  expect(exitCode).toBe(0);
  expect(result).toMatchObject({ name: 'up-1', source: 'test', error: null, history: [{}, {}] });
  expect(result.endpoints).toMatchObject([
    { bytes: SIZE, error: null },
    { download_mbps: null, error: expect.stringContaining('500') },
  ]);
  // A busy machine can only lower the figure.
  expect(result.download_mbps).toBeGreaterThan(1);
  expect(result.download_mbps).toBeLessThan(12);
  expect((await summary()).spent_today.speed_test_bytes).toBe(2 * SIZE);
});

test('a schedule repeats the test until the budget is spent, and ejects nobody', async () => {
  await reloadWith({ schedule: '* * * * * *', dailyBudget: '4MB' });
  await cluster.until(async () => (await cluster.log()).includes('are used up'));
  const { spent_today: spent, results } = await summary();
  expect(results[0].history.length).toBeGreaterThan(2);
  expect(spent.speed_test_bytes).toBe(lab.origin.hits(`/bytes/${SIZE}`) * SIZE);
  expect(spent.speed_test_bytes).toBeLessThanOrEqual(spent.speed_test_budget_bytes);
  expect(await cluster.cli('speedtest')).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('dailyBudget') });
  expect(await cluster.nodes()).toMatchObject([{ id: 'e1', status: 'running', fail_rate: 0 }]);
});

test('a test that measures nothing fails, and says why', async () => {
  await reloadWith({ url: lab.origin.url('/who') });
  expect(await cluster.cli('speedtest')).toMatchObject({ exitCode: 1, stdout: expect.stringContaining('too small') });
});

test('a silent tunnel is closed after `timeouts.idle`, and one that speaks now and then outlives it', async () => {
  const [silent, speaking] = await Promise.all([1, 2].map(() => tunnel(cluster.socks, lab.origin.echo)));
  const echo = (socket) => once(socket.resume(), 'data', { signal: AbortSignal.timeout(5000) }, socket.write('.'));
  await echo(silent);
  const silentSince = performance.now();
  let closedAfter;
  const closed = readToEnd(silent, { timeoutMs: 30_000 }).finally(
    () => (closedAfter = performance.now() - silentSince),
  );
  while (!closedAfter) await Promise.all([echo(speaking), sleep(300)]);
  await Promise.all([closed, echo(speaking)]);
  expect(closedAfter).toBeGreaterThan(2500);
  for (const socket of [silent, speaking]) socket.destroy();
});
