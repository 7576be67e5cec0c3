import { expect, test } from 'vitest';
import { matchTest } from '../../../src/upstreams/matching.ts';
import { parseProfile } from '../../../src/config/profile/load.ts';
import { keptBy } from '../../../src/upstreams/matching.ts';
import { membersOf } from './imports.js';

const poolOf = (match) => parseProfile(`pools:\n  p:\n    match: ${match}`, 'p.yaml').profile.pools.p;
const NAMES = ['home', 'home 2', '!x', 'a/JP 1', 'a/HK 1', 'b/JP 2', 'b/jp 3'];

test.each([
  ['[]', []],
  ['{}', NAMES],
  ['{ upstream: [home 2, home] }', ['home 2', 'home']],
  ['{ upstream: "h.me" }', []],
  ["{ upstream: '\\!x' }", ['!x']],
  ['{ upstream: "!home", subscription: ["!a", "!b"] }', ['home 2', '!x']],
  ['{ name: [JP, "!2"] }', ['a/JP 1', 'b/jp 3']],
  ['{ name: "(?-i)JP" }', ['a/JP 1', 'b/JP 2']],
  ['{ protocol: "!trojan" }', []],
  ['{ protocol: "!VMess", subscription: a }', ['a/JP 1', 'a/HK 1']],
  ['[{ subscription: b }, { upstream: home }, { name: JP }]', ['b/JP 2', 'b/jp 3', 'home', 'a/JP 1']],
])('%s takes %j, in that order', (match, names) => expect(membersOf(poolOf(match), NAMES)).toEqual(names));

test('a country after ! is left out, and a server of no country is not', () => {
  const pool = poolOf('{ country: ["!HK", "!uk"] }');
  const takes = (country) => matchTest(pool.match)({ name: 'x', country, subscriptions: [] });
  expect(['hk', 'gb', 'jp', undefined].map(takes)).toEqual([false, false, true, true]);
  expect(pool.match.country).toBeUndefined();
  expect(poolOf('[{ country: jp }, { country: [kr, "!hk"] }]').match.country).toEqual(['jp', 'kr']);
});

test.each([
  ['\n      country: "!"', 'p.yaml:4: pools.p.match.country[0]: needs what to leave out'],
  ['\n      name: x\n      country: "!japan"', 'p.yaml:5: pools.p.match.country[0]: must be a two-letter'],
  ['{ contry: jp }', 'pools.p.match.contry: unknown key. Did you mean "country"?'],
  ['[{ name: x }, { name: "!(" }]', 'pools.p.match[1].name[0]: not a valid regular expression'],
  ['{ country: !hk }', 'quotes'],
])('%j is refused at its place', (match, message) => expect(() => poolOf(match)).toThrow(message));

test("a subscription's own match keeps only some of its servers", () => {
  const source = 'subscriptions: [{ file: a.txt, match: { country: "!hk", protocol: "!vmess" } }]';
  const [subscription] = parseProfile(source, 'p.yaml').profile.subscriptions;
  const servers = [
    ['香港 1', 'trojan'],
    ['Tokyo', 'vmess'],
    ['Osaka', 'trojan'],
  ].map(([name, protocol]) => ({ name, protocol }));
  expect(keptBy(subscription, servers)).toEqual([servers[2]]);
});
