/** Usage, quotas and sessions over three replicas. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { total } from '../../../src/lib/numbers.ts';
import { crawler, inTurn, range, user } from '../../gateway/crawling.js';
import { allShow, MARGIN, MB, prepareFleet, usedOn, userOn } from './counting.js';

let fleet, replicas;
beforeAll(async () => {
  fleet = await prepareFleet({ count: 3, users: [user('bot'), user('ann'), user('bob', { quota: `${30 * MB}B` })] });
  ({ replicas } = fleet);
  await Promise.all(replicas.map((replica) => replica.start()));
}, 120_000);
afterAll(() => fleet?.lab.close());

const throughAll = async (name, size) =>
  total(await Promise.all(replicas.map((replica) => fleet.download(replica, name, size))));

test('every replica shows the sum of what all have moved', async () => {
  const moved = await throughAll('ann', MB);
  await allShow(replicas, 'ann', moved);
  await replicas[0].until(async () => {
    const { users, upstreams } = (await replicas[0].api('GET', '/api/usage')).body;
    return (
      users[0].up_bytes + users[0].down_bytes === moved && total(upstreams.map((each) => each.down_bytes)) >= 3 * MB
    );
  });
});

test('a quota used through all at once is cut within the margin, and after a reset one alone can use all of it', async () => {
  async function expectCut(through, moved) {
    for (const replica of replicas)
      await replica.until(async () => (await userOn(replica, 'bob')).status === 'over_quota');
    const used = await usedOn(replicas[0], 'bob');
    expect(used).toBeGreaterThanOrEqual(30 * MB);
    expect(Math.max(used, moved)).toBeLessThanOrEqual(30 * MB + through * MARGIN);
    // A gateway hears of it a moment after its API shows it.
    await replicas[0].until(async () => (await throughAll('bob', 1000)) === 0);
  }
  await expectCut(3, total(await Promise.all([throughAll('bob', 100 * MB), throughAll('bob', 100 * MB)])));
  expect((await replicas[1].cli('users', 'set', 'bob', '--reset-usage')).exitCode).toBe(0);
  for (const replica of replicas)
    await replica.until(async () => (await userOn(replica, 'bob')).status !== 'over_quota');
  await allShow(replicas, 'bob', 0);
  let most;
  await replicas[2].until(async () => (most = await fleet.download(replicas[2], 'bob', 29.9 * MB)));
  expect(most).toBeGreaterThan(29.9 * MB);
  await expectCut(1, most + (await fleet.download(replicas[2], 'bob', 100 * MB)));
});

test('sessions that reach all replicas at once have one address, and those in turn have one each', async () => {
  const inOrder = await inTurn(range(6), (at) => fleet.who(replicas[0], `bot-session-turn${at}`));
  expect(new Set(inOrder).size).toBe(6);
  const [first, ...others] = await Promise.all(replicas.map((replica) => fleet.seats(replica, 'race', 20)));
  expect(first.every(Number.isInteger)).toBe(true);
  expect(others).toEqual([first, first]);
  expect(await fleet.seats(replicas[1], 'turn', 6)).toEqual(inOrder);
});

test('all follow a move after feedback', async () => {
  const login = 'bot-session-refused';
  const before = await fleet.who(replicas[0], login);
  await crawler({ cluster: replicas[0] }).report(login, { site: 'origin.lab.test', status: 403 });
  for (const replica of replicas) await replica.until(async () => (await fleet.who(replica, login)) !== before);
  expect(new Set(await inTurn(replicas, (replica) => fleet.who(replica, login))).size).toBe(1);
});

test('without Redis, sessions old and new agree, and the counts are added once when it comes back empty', async () => {
  const [seats, before] = [await fleet.seats(replicas[0], 'race', 20), await usedOn(replicas[0], 'ann')];
  await fleet.redis.kill();
  const [first, ...others] = await Promise.all(replicas.map((replica) => fleet.seats(replica, 'alone', 20)));
  expect(new Set(first).size).toBeGreaterThan(3);
  expect(others).toEqual([first, first]);
  expect(await fleet.seats(replicas[2], 'race', 20)).toEqual(seats);
  expect((await replicas[0].cli('users', 'set', 'ann', '--reset-usage')).stderr).toMatch(/Redis at .* is out of reach/);
  const moved = await throughAll('ann', MB);
  await fleet.redis.restart();
  await allShow(replicas, 'ann', before + moved);
  expect(await fleet.seats(replicas[1], 'alone', 20)).toEqual(first);
});
