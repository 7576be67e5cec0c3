/** Replicas' sums and sessions on a real Redis, with no cluster. */
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test, vi } from 'vitest';
import { Secret } from '../../../src/lib/secret.ts';
import { DAY, MINUTE } from '../../../src/lib/units.ts';
import { RedisLink } from '../../../src/supervisor/replicas/redis-link.ts';
import { SharedSessions } from '../../../src/supervisor/replicas/sessions.ts';
import { SharedUsage } from '../../../src/supervisor/replicas/usage.ts';
import { addToDay, newLedger, takeCounts, usedBy } from '../../../src/users/usage.ts';
import { range } from '../../gateway/crawling.js';
import { startRedis } from '../../lab/index.js';
import { seeded } from '../../lab/seeded.js';

const log = { warn: (message) => expect.fail(message), debug() {} };
const KEYS = ['usage:1', 'usage:1:changes'];
let redis, link, root;

beforeAll(async () => {
  [redis, root] = [await startRedis(), await mkdtemp(join(tmpdir(), 'exitpool-usage-'))];
  link = new RedisLink(new Secret(redis.url), 'test:');
});
afterAll(async () => {
  link.close();
  await Promise.all([redis.close(), rm(root, { recursive: true })]);
});
afterEach(async () => {
  vi.useRealTimers();
  await redis.call('flushall');
});

/** A replica's run. Its `fault` is `away`, or `unheard` for commands that are carried out and get no reply. */
async function replicaOf({ dir, users = [{ name: 'ann' }] } = {}) {
  const replica = {
    dir: dir ?? (await mkdtemp(join(root, 'replica-'))),
    ledger: { ...newLedger(), loaded: true },
    users,
  };
  const connect = async () => {
    const real = await link.redis();
    if (replica.fault === 'away') throw new Error('away');
    return replica.fault
      ? { eval: (...args) => real.eval(...args).then(() => Promise.reject(new Error('lost'))) }
      : real;
  };
  const own = { key: (name) => link.key(name), redis: connect, refusals: new Map() };
  const usage = new SharedUsage({
    link: own,
    ledger: replica.ledger,
    users: () => replica.users,
    isHeir: () => false,
    dir: replica.dir,
    log,
  });
  await usage.open();
  let down = 0;
  return Object.assign(replica, {
    usage,
    move: (bytes) =>
      takeCounts(replica.ledger, { epoch: 'e', users: [{ name: 'ann', up: 0, down: (down += bytes) }] }, Date.now()),
    used: (period) => usedBy(replica.ledger, 'ann', period, Date.now()).down,
  });
}

async function settle(replicas) {
  for (const replica of [...replicas, ...replicas]) {
    replica.fault = undefined;
    await vi.waitUntil(() => replica.usage.exchange(), { timeout: 30_000, interval: 5 });
  }
}

test.each([1, 2, 3])(
  'every byte counts once, whatever is lost, comes back older or restarts (seed %i)',
  async (seed) => {
    const random = seeded(seed);
    const pick = (items) => items[Math.floor(random() * items.length)];
    const replicas = [await replicaOf(), await replicaOf(), await replicaOf()];
    const client = await link.redis();
    let [moved, dumps] = [0, []];
    const steps = [
      (replica) => (replica.fault = pick(['away', 'unheard', undefined])),
      async (replica) => (replicas[replicas.indexOf(replica)] = await replicaOf({ dir: replica.dir })),
      async () =>
        (dumps = (await client.multi(KEYS.map((key) => ['dumpBuffer', link.key(key)])).exec()).map(([, dump]) => dump)),
      () =>
        client
          .multi([
            ['flushall'],
            ...dumps.flatMap((dump, at) => (dump ? [['restore', link.key(KEYS[at]), 0, dump]] : [])),
          ])
          .exec(),
      () => client.flushall(),
    ];
    for (let step = 0; step < 40; step++) {
      const [replica, bytes] = [pick(replicas), 1 + Math.floor(random() * 1000)];
      replica.move(bytes);
      moved += bytes;
      await replica.usage.exchange();
      await pick(steps)(pick(replicas));
    }
    await settle(replicas);
    expect([...replicas, await replicaOf()].map(({ used }) => used('total'))).toEqual(range(4).map(() => moved));
  },
);

test('pods that come and go leave a bounded trace, and periods and the total stay right', async () => {
  vi.useFakeTimers({ toFake: ['Date'], now: Date.UTC(2030, 0, 1, 12) });
  const keeper = await replicaOf();
  const sizes = [];
  let first;
  for (let day = 0; day < 40; day++) {
    const pod = await replicaOf();
    first ??= pod;
    pod.move(10);
    if (day === 0) addToDay(pod.ledger, 'upstream', 'gone', { up: 1, down: 2 }, Date.now(), 'Gone');
    await settle([pod, keeper]);
    keeper.usage.fold(Date.now());
    await settle([keeper]);
    sizes.push(await redis.call('hlen', link.key('usage:1')));
    if (day < 39) vi.setSystemTime(Date.now() + DAY);
  }
  expect(sizes.at(-1)).toBe(sizes[10]);
  // It is Saturday, 9 February. The first pod comes back with its old parts.
  const late = [await replicaOf({ dir: first.dir }), await replicaOf(), keeper];
  await settle(late);
  for (const { used, ledger } of late) {
    expect(['daily', 'weekly', 'monthly', 'total'].map(used)).toEqual([10, 60, 90, 400]);
    expect(ledger.summed.days.get('2030-01-01:upstream:gone')).toEqual({ up: 1, down: 2, name: 'Gone' });
  }
  keeper.users = [];
  keeper.usage.fold(Date.now() + 200 * DAY);
  await settle([keeper]);
  expect(await redis.call('hlen', link.key('usage:1'))).toBe(0);
});

test('a reset holds on all, also against a replica that had not heard of it, and a namesake starts from nothing', async () => {
  const [one, two] = [await replicaOf(), await replicaOf()];
  two.fault = 'away';
  two.move(100);
  await two.usage.exchange();
  one.usage.reset({ name: 'Ann' });
  one.move(7);
  await settle([one, two]);
  expect([one.used(), two.used()]).toEqual([7, 7]);
  expect([...one.ledger.summed.days.values()].map(({ down }) => down)).toEqual([107]);
  expect((await replicaOf({ users: [{ name: 'ann', id: 'another' }] })).used()).toBe(0);
});

test('the first seat to reach Redis wins, a use anywhere keeps it, and Redis forgets it after its lifetime', async () => {
  const [one, two] = range(2).map(() => new SharedSessions(link, log, () => true));
  const now = Date.now();
  const on = (upstreamId, usedAt) => {
    const seats = [{ pool: 'default', upstreamId, isShared: true }];
    return { user: 'bot', owner: 'bot', id: 's', lifetimeMs: 10 * MINUTE, usedAt, revision: 1, seats };
  };
  await one.exchange([['s bot', on('a', now)]], false);
  const later = now + 9 * MINUTE;
  expect((await two.exchange([['s bot', on('b', later)]], false)).sessions).toEqual([on('a', later)]);
  expect((await one.exchange([], false)).sessions).toEqual([on('a', later)]);
  for (const [minutes, entries] of [
    [15, 2],
    [21, 0],
  ]) {
    one.sweep(now + minutes * MINUTE);
    await one.exchange([], false);
    expect(await redis.call('hlen', link.key('sessions:1'))).toBe(entries);
  }
});
