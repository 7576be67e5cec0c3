import { expect, test } from 'vitest';
import { Throttle } from '../../../src/admin/api/throttle.ts';

function rig() {
  const clock = { at: 0, waits: [], now: () => clock.at, sleep: async (ms) => void clock.waits.push(ms) };
  const throttle = new Throttle(clock);
  function fail(client) {
    const turn = throttle.turn(client);
    throttle.note(client, false);
    return turn;
  }
  return { clock, throttle, fail };
}

test('guesses in parallel wait in turn, and the surplus is turned away', async () => {
  const { clock, throttle, fail } = rig();
  const served = await Promise.all(Array.from({ length: 100 }, () => fail('a')));
  expect(clock.waits.slice(0, 6)).toEqual([100, 300, 700, 1500, 2500, 3500]);
  expect(served.filter(Boolean)).toHaveLength(18);
  expect([await throttle.turn('a'), await throttle.turn('b')]).toEqual([false, true]);
});

test.each([
  ['a good login', ({ throttle }) => throttle.note('a', true)],
  ['a quiet spell', ({ clock }) => (clock.at += 11 * 60_000)],
])('%s ends the delay', async (_, end) => {
  const parts = rig();
  for (let count = 0; count < 8; count++) await parts.fail('a');
  parts.clock.waits.length = 0;
  end(parts);
  await parts.fail('a');
  expect(parts.clock.waits).toEqual([]);
});
