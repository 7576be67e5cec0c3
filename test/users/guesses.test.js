/** How wrong logins are slowed down, on a virtual clock. */
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Guesses } from '../../src/users/guesses.ts';

const HOME = '192.0.2.1';
let guesses;
let made = 0;

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['performance'] });
  guesses = new Guesses();
});
afterEach(() => vi.useRealTimers());

const guess = (name = 'ann', client = HOME) => guesses.delayOf(client, name, `guess ${++made}`);
const right = (name = 'ann', client = HOME) => guesses.delayOf(client, name);
const times = (count, action) => Array.from({ length: count }, (_, index) => action(index));

function inTurn(action) {
  const ms = action();
  vi.advanceTimersByTime(ms);
  return ms;
}

test('five slips are free, later ones cost up to a second, and ten quiet minutes clear the record', () => {
  expect(times(11, () => inTurn(guess))).toEqual([0, 0, 0, 0, 0, 100, 200, 400, 800, 1000, 1000]);
  expect(right()).toBe(0);
  vi.advanceTimersByTime(600_001);
  expect(guess()).toBe(0);
});

test.each([
  ['one name', () => 'ann'],
  ['a name that logs in all the time', () => (guesses.notePass(HOME, 'ann'), 'ann')],
  ['ever other names', () => `name-${made}`],
])('guesses in parallel at %s are judged once a second', (_, nameOf) => {
  const judged = times(600, () => {
    vi.advanceTimersByTime(100);
    return times(20, () => guess(nameOf()));
  });
  expect(judged.flat().filter((ms) => ms !== undefined).length).toBeLessThan(60 + 15);
});

test('a right guess is answered no sooner than the wrong ones before it, and not at all behind too many', () => {
  const last = times(10, () => guess()).at(-1);
  expect([last, right()]).toEqual([2500, 2500]);
  times(10, () => guess());
  expect(right()).toBeUndefined();
  expect(right('ann', '192.0.2.2')).toBe(0);
});

test('a device that repeats an old password holds up only itself', () => {
  const delays = times(1000, () => guesses.delayOf(HOME, 'ann', 'old'));
  expect([delays.at(-1), right('ann'), right('bob')]).toEqual([1000, 0, 0]);
});

test('a user who has logged in from an address is not held up by guesses at other names', () => {
  guesses.notePass(HOME, 'bob');
  times(100, () => guess('ann'));
  expect([right('bob'), right('cat')]).toEqual([0, undefined]);
});

test('an IPv6 network is one address', () => {
  times(100, (index) => guess('ann', `2001:db8::${index + 1}`));
  expect([right('ann', '2001:db8::ffff'), right('ann', '2001:db8:0:1::1')]).toEqual([undefined, 0]);
});

test('only so many addresses are remembered', () => {
  times(100, () => guess());
  times(11_000, (index) => guess('ann', `10.0.${index >> 8}.${index & 255}`));
  expect(right()).toBe(0);
});
