import { expect, test } from 'vitest';
import { causeOf, growthOf, UNEXPLAINED } from '../../bench/soak/judge.js';

const FAULTS = [
  { name: 'death', at: 10_000, until: 16_000, carrier: 2 },
  { name: 'kill', at: 20_000, until: 21_000, everybody: true },
  { name: 'reload', at: 30_000, until: 31_000 },
];

test.each([
  [{ startedAt: 5000, answeredAt: 5010, endedAt: 11_000, carrier: 2 }, 'death, after its answer'],
  [{ startedAt: 5000, answeredAt: 5010, endedAt: 11_000, carrier: 3 }, UNEXPLAINED],
  [{ startedAt: 9990, endedAt: 12_000 }, UNEXPLAINED],
  [{ startedAt: 12_000, answeredAt: 12_010, endedAt: 12_020, carrier: 2 }, UNEXPLAINED],
  [{ startedAt: 19_000, answeredAt: 19_010, endedAt: 20_010, carrier: 3 }, 'kill, while open'],
  [{ startedAt: 21_500, endedAt: 21_600 }, UNEXPLAINED],
  [{ startedAt: 29_000, answeredAt: 29_010, endedAt: 30_500, carrier: 2 }, UNEXPLAINED],
])('%j is put down to: %s', (outcome, cause) => expect(causeOf(outcome, FAULTS)).toBe(cause));

test('a leak of memory or descriptors is not flat, and noise is', () => {
  const isFlat = (sample) =>
    growthOf(Array.from({ length: 100 }, (_, at) => ({ memoryMb: 120, descriptors: 30, ...sample(at) }))).isFlat;
  expect(
    [(at) => ({ memoryMb: 120 + (at % 7) }), (at) => ({ memoryMb: 100 + at / 2 }), (at) => ({ descriptors: at })].map(
      isFlat,
    ),
  ).toEqual([true, false, false]);
});
