import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cidrContains, parseAddresses } from '../../src/routing/lists/cidr.ts';
import { entryMatches } from '../../src/routing/lists/entry.ts';
import { compilePattern, requiredText } from '../../src/routing/lists/pattern.ts';
import { domainOf } from '../../src/gateway/sites/names.ts';
import { canonicalHost } from '../../src/routing/address.ts';
import { Matcher } from '../../src/routing/matcher.ts';
import { routesOf } from '../../src/routing/routes.ts';
import { rulebookOf } from '../../src/routing/rulebook.ts';

const SEEDED = { seed: 13, numRuns: 400 };
const ASKED = { port: 443, network: 'tcp', client: '127.0.0.1' };

function matcherOf(routes, before, read = []) {
  const { routes: indexed, lists } = rulebookOf(routes);
  return new Matcher(indexed, 'UTC', (name) => (read.push(name), lists.get(name)), before);
}

const routed = (rules, lists) =>
  routesOf({ rules: rules.map((rule, n) => ({ label: `r${n}`, ...rule })), private: 'direct', default: 'rest' }, lists);

const name = fc
  .array(fc.constantFrom('a', 'ab', 'abc', 'bca'), { minLength: 1, maxLength: 3 })
  .map((all) => all.join('.'));
const byte = fc.constantFrom(0, 1, 128, 255);
const address = fc.oneof(
  fc.tuple(byte, byte).map(([a, b]) => `9.${a}.0.${b}`),
  fc.tuple(byte, byte).map(([a, b]) => canonicalHost(`2001:${a}::${b}`)),
);
const some = (item) => fc.array(item, { minLength: 1, maxLength: 2 });
const maybe = (value) => fc.option(value, { nil: undefined });
const rule = fc
  .tuple(
    fc.oneof(
      fc.constant({}),
      fc.record({
        domain: some(
          fc.tuple(fc.constantFrom('', 'full:', 'keyword:', 'regexp:^', '*'), name).map((parts) => parts.join('')),
        ),
      }),
      fc.record({ ip: some(fc.tuple(address, fc.nat(32)).map((parts) => parts.join('/'))) }),
    ),
    fc.record({ user: maybe(some(fc.constantFrom('ann', 'bob'))), network: maybe(fc.constantFrom('tcp', 'udp')) }),
  )
  .map(([destination, others]) => ({ ...destination, ...others, to: 'pool' }));

test('the index finds the route that trying every entry in turn finds', () => {
  fc.assert(
    fc.property(fc.array(rule), name, address, maybe(fc.constant('ann')), (rules, host, ip, user) => {
      const routes = routed(rules);
      const holds = (route) => (!route.user || route.user.includes(user)) && route.network !== 'udp';
      const first = (hasItem) =>
        routes.find((route) => holds(route) && ((!route.domain && !route.ip) || hasItem(route)));
      const found = (destination) => matcherOf(routes).match(destination, { ...ASKED, user }).route.label;
      const byName = ({ domain = [] }) => domain.some(({ entries }) => entryMatches(entries[0], host));
      const byAddress = ({ ip: items = [] }) => items.some(({ cidrs }) => cidrContains(cidrs[0], ip));
      expect(found({ name: host, addresses: [] })).toBe(first(byName).label);
      expect(found({ addresses: [ip] })).toBe(first(byAddress).label);
      expect(found({ name: host, addresses: [ip] })).toBe(first((route) => byName(route) || byAddress(route)).label);
    }),
    SEEDED,
  );
});

test('every name that a pattern matches holds its required text', () => {
  const pieces = [
    'a',
    'B',
    'ab',
    '\\.',
    '.',
    '?',
    '*',
    '+',
    '{0,2}',
    '|',
    '(',
    '(?:',
    '(?i)',
    ')',
    '[a|]',
    '[^(]',
    '^',
    '$',
    '\\d',
    '\\x61',
  ];
  const pattern = fc.array(fc.constantFrom(...pieces), { maxLength: 7 }).map((all) => all.join(''));
  const names = fc.sample(fc.string({ unit: fc.constantFrom('a', 'b', '.', '1'), maxLength: 4 }), {
    seed: 1,
    numRuns: 150,
  });
  let narrowed = 0;
  for (const source of fc.sample(pattern, { seed: 13, numRuns: 2000 })) {
    const text = requiredText(source);
    if (!text || !isPattern(source)) continue;
    narrowed++;
    const missed = names.filter(
      (each) => !each.includes(text) && compilePattern(source, { ignoreCase: true }).test(each),
    );
    expect(missed, source).toEqual([]);
  }
  expect(narrowed).toBeGreaterThan(200);
});

function isPattern(source) {
  try {
    return Boolean(compilePattern(source));
  } catch {
    return false;
  }
}

test('a change reads only the lists that are new, and forgets those that are gone', () => {
  const list = (ending) => Array.from({ length: 5000 }, (_, n) => ({ type: 'domain', value: `n${n}.${ending}` }));
  const lists = { sites: new Map(['a', 'b', 'c'].map((each) => [`geosite:${each}`, list(each)])), ips: new Map() };
  const rulesFor = (...names) =>
    routed(
      names.map((each) => ({ domain: [`geosite:${each}`], to: each })),
      lists,
    );
  const read = [];
  const matcher = matcherOf(rulesFor('c', 'a'), matcherOf(rulesFor('a', 'b')), read);
  expect(read).toHaveLength(1);
  const targets = ['a', 'b', 'c'].map((each) => matcher.match({ name: `n7.${each}`, addresses: [] }, ASKED).route.to);
  expect(targets).toEqual(['a', 'rest', 'c']);
});

test('a rule that waits for its list takes every public destination, and of private ones only those that it names', () => {
  const matcher = matcherOf(routed([{ domain: ['geosite:absent', 'named.lan'], to: 'pool' }]));
  const to = (host) =>
    matcher.match(parseAddresses(host) ? { addresses: [host] } : { name: host, addresses: [] }, ASKED).route.to;
  expect(['x.test', '8.8.8.8', 'named.lan'].map(to)).toEqual(['pool', 'pool', 'pool']);
  expect(['192.168.1.1', '::1', 'printer.lan', 'localhost'].map(to)).toEqual(Array(4).fill('direct'));
});

test.each([
  ['127.0.0.1', ['0x7f.1', '2130706433', '0177.0.0.1', '127.1', '127.0.0.1.', '[::ffff:7f00:1]', '::FFFF:127.0.0.1']],
  ['::1', ['[::1]', '0:0:0:0:0:0:0:1']],
  ['xn--bcher-kva.test', ['Bücher.test', 'XN--BCHER-KVA.test.']],
  [
    undefined,
    [
      '',
      '.',
      'a..b',
      'a b',
      'a.test/x',
      'a.test#',
      'a\r\nb',
      'a\0b',
      'fe80::1%eth0',
      '%61.test',
      `${'a.'.repeat(127)}a`,
    ],
  ],
])('%s is the one spelling of %j', (host, spellings) => {
  expect(spellings.map(canonicalHost)).toEqual(spellings.map(() => host));
});

test('a site is a registrable domain, private suffixes included, or else the host', () => {
  const hosts = ['a.b.example.co.uk', 'a.b.github.io', 'a.b.c.unlisted', 'localhost', '10.1.2.3', '2001:db8::1'];
  expect(hosts.map(domainOf)).toEqual(['example.co.uk', 'b.github.io', 'c.unlisted', ...hosts.slice(3)]);
});
