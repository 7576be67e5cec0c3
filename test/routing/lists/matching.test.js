import fc from 'fast-check';
import { expect, it } from 'vitest';
import { cidrContains, complementOf, parseAddresses, PRIVATE_CIDRS } from '../../../src/routing/lists/cidr.ts';
import { compilePattern } from '../../../src/routing/lists/pattern.ts';

const SEED = { seed: 6, numRuns: 100 };
const within = (cidrs, ip) => cidrs.some((cidr) => cidrContains(cidr, ip));
const dotted = (number) => [24, 16, 8, 0].map((shift) => (number >>> shift) & 255).join('.');

it('searches with patterns that would hang a backtracking engine', () => {
  expect(compilePattern('^(a+)+$').test(`${'a'.repeat(250)}!`)).toBe(false);
  expect([compilePattern('B').test('abc'), compilePattern('B', { ignoreCase: true }).test('abc')]).toEqual([
    false,
    true,
  ]);
});

it.each(['(?!a)', '(a)\\1', '(?<n>a)', '\\p{Kawi}', '(a{1000}){1000}', 'a{1000}'.repeat(20), 'a'.repeat(2001)])(
  'refuses a pattern, case %#',
  (source) => expect(() => compilePattern(source)).toThrow('not a valid regular expression'),
);

it('gives canonical CIDRs, and nothing for other text', () => {
  const texts = ['10.1.2.3/8', 'FD00:0::1', '::ffff:192.0.2.1', '10.0.0.0 - 10.0.1.255'];
  expect(texts.flatMap(parseAddresses)).toEqual(['10.0.0.0/8', 'fd00::1/128', '192.0.2.1/32', '10.0.0.0/23']);
  for (const text of ['', '10', '010.0.0.1', '10.0.0.0/33', '10.0.0.2-10.0.0.1', '10.0.0.1-::2', 'a-b.test'])
    expect(parseAddresses(text), text).toBeUndefined();
});

it('counts documentation and benchmarking addresses as public', () => {
  const addresses = ['100.64.0.1', '::1', '::ffff:10.0.0.1', '192.0.2.1', '198.18.0.1', '2001:db8::1'];
  expect(addresses.filter((ip) => within(PRIVATE_CIDRS, ip))).toEqual(addresses.slice(0, 3));
});

it('covers a range exactly, and its complement the rest', () => {
  const number = fc.integer({ min: 1, max: 2 ** 32 - 2 });
  const property = fc.property(number, number, number, (a, b, other) => {
    const [first, last] = [Math.min(a, b), Math.max(a, b)];
    const cidrs = parseAddresses(`${dotted(first)}-${dotted(last)}`);
    const rest = complementOf([...cidrs, dotted(first)]);
    for (const n of [first - 1, first, last, last + 1, other]) {
      const isInside = n >= first && n <= last;
      expect([within(cidrs, dotted(n)), within(rest, dotted(n))]).toEqual([isInside, !isInside]);
    }
    expect(rest).toContain('::/0');
  });
  fc.assert(property, SEED);
});
