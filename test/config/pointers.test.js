import fc from 'fast-check';
import { expect, test } from 'vitest';
import { endOf, pointersOf } from '../../src/config/pointers.ts';
import { configFrom } from './config.js';

const configWith = (pools, routing) =>
  configFrom(JSON.stringify({ upstreams: ['socks://127.0.0.1:1'], pools, routing }));
const auto = { label: '♻️ 自动', exits: 1 };

test.each([
  [{ select: 'Auto' }, 'auto'],
  [{ select: '♻️ 自动' }, 'auto'],
  [{ select: 'DIRECT' }, 'direct'],
  [{ select: 'jp' }, 'jp'],
  [{ match: [], choices: ['reject', 'auto'] }, 'reject'],
  [{ choices: ['auto'] }, undefined],
  [{ select: '🇯🇵 Tokyo' }, undefined],
  [{ select: 'US' }, undefined],
  [{ select: 'constructor' }, undefined],
  [{ select: 'AUTO', match: { upstream: 'AUTO' } }, undefined],
])('%j points at %s', (settings, to) => {
  expect(pointersOf(configWith({ default: settings, auto }).pools).default).toBe(to);
});

test('a rule may name a pool by its label', () => {
  expect(configWith({ auto }, { default: auto.label }).routing.default).toBe('auto');
});

test.each([
  [{ a: { select: 'a' } }, 'pools.a.select: makes a loop: a -> a'],
  [{ a: { select: 'b' }, b: { select: 'c' }, c: { select: 'b' } }, 'pools.b.select: makes a loop: b -> c -> b'],
  [{ auto, a: { match: [], select: 'atuo' } }, /pools.a.select: must be one of .* Did you mean "auto"/],
  [{ a: { choices: ['nowhere'] } }, 'pools.a.choices: must be one of'],
  [{ a: { choices: ['A'] } }, 'pools.a.choices: names its own pool'],
  [{ auto, a: auto }, 'pools.a.label: is the label of auto too'],
  [{ a: { label: 'x'.repeat(201) } }, 'pools.a.label: must be some text of up to 200'],
  [{ a: { prefer: 'first' } }, 'pools.a.prefer: must be'],
])('%j is refused', (pools, message) => expect(() => configWith(pools)).toThrow(message));

test('pools that point are refused as a loop, or all end somewhere', () => {
  const targets = fc.array(fc.constantFrom('p0', 'p1', 'p2', 'p3', 'direct', undefined), {
    minLength: 4,
    maxLength: 4,
  });
  fc.assert(
    fc.property(targets, (selects) => {
      const pools = Object.fromEntries(selects.map((select, n) => [`p${n}`, { select }]));
      const walk = (name) => [1, 2, 3, 4].reduce((at) => pools[at]?.select ?? at, name);
      if (Object.keys(pools).some((name) => pools[walk(name)]?.select))
        return void expect(() => configWith(pools)).toThrow('makes a loop');
      const pointers = pointersOf(configWith(pools).pools);
      for (const name of Object.keys(pools)) expect(endOf(pointers, name)).toBe(walk(name));
    }),
    { seed: 1 },
  );
});
