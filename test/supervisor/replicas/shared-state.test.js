import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { z } from 'zod';
import { Secret } from '../../../src/lib/secret.ts';
import { takeLease } from '../../../src/supervisor/replicas/lease.ts';
import { RedisLink } from '../../../src/supervisor/replicas/redis-link.ts';
import { SharedState } from '../../../src/supervisor/replicas/shared-state.ts';
import { startRedis, until } from '../../lab/index.js';

const server = await startRedis();
const link = new RedisLink(new Secret(server.url), 'test:');
const redis = await until(() => link.redis());
afterAll(() => (link.close(), server.close()));

const listOf = (state) => state.list('', z.number());

async function write(state, how, key, value) {
  const lease = await takeLease(link, 'changes', { waitMs: 30_000 });
  await state.sync();
  await state[how](new Map([[key, value]]), lease);
  await lease.release();
}

test('whatever Redis loses, the copies agree on the last choice for each key', async () => {
  const step = fc.record({
    act: fc.constantFrom('choose', 'choose', 'delete', 'sync', 'empty', 'back up', 'restore'),
    who: fc.nat(2),
    key: fc.constantFrom('a', 'b', 'c'),
  });
  const hash = link.key('state');
  const property = fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 25 }), async (steps) => {
    await redis.del(hash);
    const states = [0, 1, 2].map(() => new SharedState(link));
    const wanted = new Map();
    let backup;
    for (const [index, { act, who, key }] of steps.entries()) {
      if (act === 'sync') await states[who].sync();
      else if (act === 'empty') await redis.del(hash);
      else if (act === 'back up') backup = await redis.dumpBuffer(hash);
      else if (act === 'restore') await (backup && redis.restore(hash, 0, backup, 'REPLACE'));
      else {
        // Choices that have not heard of each other go by the clock.
        const last = Math.max(...states.flatMap(({ entries }) => [...entries.values()].map(({ stamp }) => stamp)));
        await until(() => Date.now() > last, { everyMs: 1 });
        await write(states[who], 'choose', key, act === 'choose' ? index : undefined);
        if (act === 'choose') wanted.set(key, index);
        else wanted.delete(key);
      }
    }
    for (const state of [...states, ...states]) await state.sync();
    expect(new Map(listOf(states[0]))).toEqual(wanted);
    expect(states.map(listOf)).toEqual(states.map(() => listOf(states[0])));
  });
  await fc.assert(property, { seed: 20, numRuns: 20 });
});

test("a newcomer's offer to an emptied Redis gives way to what the others know", async () => {
  await redis.del(link.key('state'));
  const [old, newcomer] = [new SharedState(link), new SharedState(link)];
  await write(old, 'offer', 'offered', 1);
  await write(old, 'choose', 'chosen', 1);
  const then = Date.now();
  await until(() => Date.now() > then, { everyMs: 1 });
  await redis.del(link.key('state'));
  for (const key of ['offered', 'chosen']) await write(newcomer, 'offer', key, 2);
  for (const state of [old, newcomer]) await state.sync();
  expect(Object.fromEntries(listOf(newcomer))).toEqual({ offered: 1, chosen: 1 });
});

test('nothing is written once the lease is lost', async () => {
  const state = new SharedState(link);
  const lease = await takeLease(link, 'changes', { waitMs: 30_000 });
  await lease.release();
  await expect(state.choose(new Map([['late', 1]]), lease)).rejects.toThrow('has run out');
  await state.sync();
  expect(state.get('late')).toBeUndefined();
});
