import { truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { loadProfile, parseProfile } from '../../src/config/profile/load.ts';
import { scratch } from '../lib/scratch.js';

/** The loader's message, or nothing if it takes the profile. Any other error fails the test. */
function refusalOf(source) {
  try {
    parseProfile(source, 'p.yaml');
  } catch (error) {
    if (error.code !== 'bad_input') throw error;
    return error.message;
  }
}

const lines = (count, line) => Array.from({ length: count }, (_, index) => line(index)).join('\n');

test.each([
  ['\nupstream: []', '2: upstream: unknown key. Did you mean "upstreams"?'],
  ['listen:\n  Socks: 1', '2: listen.Socks: unknown key. Did you mean "socks"?'],
  ['admin:\n  pasword: hunter2', '2: admin.pasword: unknown key. Did you mean "password"?'],
  ['admin:\n  banana: hunter2', '2: admin.banana: unknown key. Known keys: user, password, hosts.'],
  ['upstreams:\n  - a\n  - link: hunter2\n    contry: jp', '4: upstreams[1].contry: unknown key. Did you mean'],
  ['upstreams:\n  - name: hunter2', '2: upstreams[0].link: is required'],
  ['upstreams:\n  - { link: hunter2, country: japan }', '2: upstreams[0].country: must be a two-letter'],
  ['listen:\n  http: 65536', '2: listen.http: must be a port from 1 to 65535'],
  ['listen:\n  http: 127.0.0.2:1080', '2: listen.http: port 1080 is also listen.socks'],
  ['users:\n  - { name: tv, port: 8119 }', '2: users[0].port: asks for no password'],
  ['levels:\n  long: { idle: 2d }', '2: levels.long.idle: is longer than timeouts.idle'],
  ['share: { protocol: trojan }', '1: share: trojan needs a certificate'],
  ['health:\n  interval: 30', '2: health.interval: must be a duration with its unit'],
  ['health: often', '1: health: must be a group of keys'],
  ['pools:\n  a:\n    exits: { min: 3, max: 2 }', '3: pools.a.exits: min must not be above max'],
  ['pools:\n  direct: {}', '2: pools.direct: a pool name is'],
  [
    'routing:\n  default: drect',
    '2: routing.default: must be one of direct, reject, or a country code. Did you mean "direct"?',
  ],
  ['subscriptions:\n  - url: ftp://a.test/hunter2', '2: subscriptions[0].url: must be an http'],
  ['subscriptions:\n  - name: a', '2: subscriptions[0]: needs either url or file'],
  ['version: 2', '1: version: must be 1'],
  ['trojan://hunter2@a.test:443', '1: the profile: must be a group of keys'],
  ['admin:\n  password: [hunter2]', '2: admin.password: must be one value'],
  ['admin:\n  user: a\n\tpassword: hunter2', '3: this line is indented with a tab'],
  ['admin:\n  password: a #hunter2', '2: this # starts a comment'],
  ['admin:\n  password: #hunter2', '2: this # starts a comment'],
  ['admin:\n  password: “hunter2”', '2: these quotes are curly'],
  ['upstreams:\n  - trojan://a@a.test:443#A\n    trojan://hunter2@a.test:443', '2: this value runs on into the next'],
  ['upstreams:\n  -trojan://hunter2@a.test:443', '2: an item of a list needs a space after its -'],
  ['pools:\n  jp: {}\n  JP: {}', '3: pools.JP: is the name of an earlier pool'],
  ['users:\n  - { name: a, password: hunter2, quota: 50 }', '2: users[0].quota: must be a size such as 50GB'],
  ['users:\n  - { name: a, password: hunter2, expires: 01/02/2027 }', '2: users[0].expires: must be a date such as'],
  ['admin:\n  password: a\n  password: hunter2', '3: this key appears twice'],
  ['admin:\n  password: "hunter2', '2: a quote, bracket, comma or colon is missing'],
  ['admin:\n  password: *hunter2', '2: * starts an alias'],
  ['admin:\n  password: !hunter2', '2: a value cannot start with !'],
  ['admin:\n  password: @hunter2', '2: a value cannot start with this character'],
  ['admin:\n  password: {{ hunter2 }}', '2: a value that starts with {'],
  ['admin: { password:hunter2 }', '1: a key needs a colon and a space'],
  ['admin: { password: one,hunter2 }', 'a value that holds "," needs quotes'],
  ['subscriptions: { file: a, headers: { Authorization:Bearer hunter2 } }', '1: a key needs a colon and a space'],
  ['upstreams:\n  - trojan://hunter2@a.test:443#JP: Tokyo', '2: a link that holds ": " or "," needs quotes'],
  ['upstreams:\n  - link: trojan://hunter2@a.test:443#JP: Tokyo', '2: the indentation is off, or a value holds ": "'],
  ['admin:\n  password: hunter2${UNSET}', '2: the environment variable UNSET is not set'],
  ['admin:\n  password: ${constructor}', '2: the environment variable constructor is not set'],
  ['admin:\n  password: ${A:-${B:-hunter2}}', '2: a variable is written ${NAME} or'],
  ['pools:\n  __proto__: { exits: 1 }', '2: __proto__ cannot be a key'],
  ['admin: &a\n  user: *a', '2: this alias refers to itself'],
  ['admin: { <<: hunter2 }', '1: a << merges something that is no group of keys'],
])('%j is refused', (source, expected) => {
  const message = refusalOf(source);
  expect(message).toMatch(/^p\.yaml:\d+: /);
  expect(message).toContain(expected);
  expect(message).not.toContain('hunter2');
});

test('a value in another encoding is refused', async () => {
  const path = join(await scratch(), 'p.yaml');
  await writeFile(path, 'admin: # café\n  password: café\n', 'latin1');
  await expect(loadProfile(path)).rejects.toThrow(`${path}:2: this line is not in UTF-8`);
});

test('faults are listed in the order of their lines, ten at most', () => {
  const shown = refusalOf(`${lines(11, (n) => `key${n}: a`)}\nversion: 2`).split('\n');
  expect(shown.map((line) => line.split(':')[1] ?? line).join()).toBe('1,2,3,4,5,6,7,8,9,10,and 2 more');
});

describe('limits', () => {
  const doubling = (wrap) =>
    `x-0: &a0 { a: b }\n${lines(60, (n) => `x-${n + 1}: &a${n + 1} ${wrap(`[*a${n}, *a${n}]`)}`)}`;

  test.each([
    ['pools', () => `pools:\n${lines(257, (n) => `  p${n}: { select: direct }`)}`, 'the limit is 256'],
    ['pools that run', () => `pools:\n${lines(65, (n) => `  p${n}: { exits: 1 }`)}`, 'the limit is 64'],
    ['exits', () => `pools:\n${lines(4, (n) => `  p${n}: { exits: 64 }`)}`, 'limited to 200'],
    ['subscriptions', () => `subscriptions:\n${lines(101, (n) => `  - ${n}.txt`)}`, 'the limit is 100'],
    ['aliases', () => `x-a: &a b\nupstreams:\n${lines(1001, () => '  - *a')}`, 'the limit is 1000'],
    ['aliases that double', () => doubling((list) => list), 'too many values'],
    ['merges that double', () => doubling((list) => `{ <<: ${list} }`), 'too many values'],
    ['some nesting', () => '['.repeat(40) + ']'.repeat(40), 'nested too deeply'],
    ['much nesting', () => '['.repeat(20_000) + ']'.repeat(20_000), 'nested too deeply'],
    ...['[', '{', '- ', '? ', '{a: ', '[a,'].map((mark) => [
      `a megabyte of ${mark}`,
      () => mark.repeat(1e6 / mark.length),
      'nested too deeply',
    ]),
    ['tokens', () => '-\n'.repeat(1_100_000), 'YAML tokens'],
    ['keys', () => lines(30_000, (n) => `k${n}: a`), 'and 29990 more'],
    ['one value', () => `upstreams: { link: a, weight: ${'1'.repeat(1e6)}x }`, 'must be a number'],
  ])('on %s', (_, source, expected) => expect(refusalOf(source())).toContain(expected));

  test('on the file', async () => {
    const folder = await scratch();
    const path = join(folder, 'p.yaml');
    await expect(loadProfile(path)).rejects.toThrow(`${path}: there is no such file`);
    await expect(loadProfile(folder)).rejects.toThrow(`${folder}: it is not a file`);
    await writeFile(path, '');
    await truncate(path, 20_000_001);
    await expect(loadProfile(path)).rejects.toThrow(`${path}: it is over 20 MB`);
  });
});

describe('any input is taken, or refused with a line', () => {
  const holds = (sources) =>
    fc.assert(
      fc.property(sources, (source) => void expect(refusalOf(source) ?? 'p.yaml:1: ').toMatch(/^p\.yaml:[1-9]\d*: /)),
      { seed: 1, numRuns: 3000 },
    );
  const words = (text) => fc.constantFrom(...text.split(' '));
  const key = words(
    'listen socks admin password upstreams link mux subscriptions url file headers pools default exits min max ' +
      'health routing dns images registry binaries xray install folder constructor __proto__ <<',
  );

  test('scraps of YAML', () => {
    const marks = words('{ } [ ] , " \' # &a *a ! !!binary !!set !!omap ? | > --- ${A} ${A:- $ a://b 1 ~');
    const layout = fc.constantFrom(': ', ':\n  ', '\n', '\n  - ', ' ', '\t');
    const scrap = fc.oneof(key, marks, layout, layout, fc.string({ unit: 'binary', maxLength: 2 }));
    holds(fc.array(scrap, { maxLength: 25, size: 'max' }).map((scraps) => scraps.join('')));
  });

  test('known keys with wrong values', () => {
    const leaf = fc.oneof(words('1 0 true 5s http://a.test/ direct'), fc.constant(null), fc.string());
    const group = (value) => fc.dictionary(key, value, { maxKeys: 2 });
    const around = (value) => fc.oneof(leaf, group(value), fc.array(value, { maxLength: 2 }));
    holds(group(around(around(around(leaf)))).map((value) => JSON.stringify(value)));
  });
});
