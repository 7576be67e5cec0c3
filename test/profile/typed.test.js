/** Profiles as people type them. */
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loadProfile, parseProfile } from '../../src/profile/load.ts';
import { scratch } from '../base/scratch.js';

const LINK = 'trojan://pw@a.test:443';
const read = (source, env) => parseProfile(source, '/home/p.yaml', env).profile;
const links = (source, env) => read(source, env).upstreams.map(({ link }) => link.reveal());
const password = (source, env) => read(source, env).admin.password?.reveal();

test('the defaults listen on loopback, with one pool', () => {
  const at = (port) => ({ host: '127.0.0.1', port });
  expect(read('# nothing\n')).toMatchObject({
    listen: { socks: at(1080), http: at(8118), admin: at(8080), open: false },
    pools: { default: { exits: { min: 4, max: 8 } } },
    routing: { default: 'default' },
  });
});

test.each([
  ['a BOM', (text) => `\ufeff${text}`],
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['UTF-16', (text) => Buffer.from(`\ufeff${text}`.replaceAll('\n', '\r\n'), 'utf16le')],
  ['big-endian UTF-16', (text) => Buffer.from(text, 'utf16le').swap16()],
  ['tabs after colons and at line ends', (text) => text.replaceAll(': ', ':\t').replaceAll('\n', '\t\n')],
  ['no-break spaces', (text) => text.replaceAll(' ', '\u00a0')],
  ['a code fence', (text) => '```yaml\n' + text + '```\n'],
  ['document marks', (text) => `---\n${text}...\n`],
])('a file with %s reads like a clean one', async (_, save) => {
  const path = join(await scratch(), 'p.yaml');
  await writeFile(path, save(`listen:\n  socks: 1081\nupstreams:\n  - ${LINK}#東京\n`));
  const { profile } = await loadProfile(path, {});
  expect([profile.listen.socks.port, profile.upstreams[0].link.reveal()]).toEqual([1081, `${LINK}#東京`]);
});

test.each(Object.entries({ JP: 'jp', no: 'no', NO: 'no', UK: 'gb' }))('the country %s is %s', (written, code) => {
  expect(read(`upstreams: [{ link: direct, country: ${written} }]`).upstreams[0].country).toBe(code);
});

test.each(['1081', '"1081"', ':1081', 'LocalHost:1081', '127.0.0.1:1081'])('the port may be written %s', (written) => {
  expect(read(`listen:\n  socks: ${written}`).listen.socks).toEqual({ host: '127.0.0.1', port: 1081 });
});

test.each(['007', '12345678901234567890123', '1e3', '0x1F', '1.10', 'true', 'no', '2027-06-30', 'a#b', '$ecret'])(
  'the password %s keeps its spelling',
  (written) => expect(password(`admin:\n  password: ${written}`)).toBe(written),
);

test.each([
  [`${LINK}#Tokyo #2`, `${LINK}#Tokyo #2`],
  [`${LINK}#Tokyo #2  # the fast one`, `${LINK}#Tokyo #2`],
  [`${LINK}#Tokyo # the fast one`, `${LINK}#Tokyo`],
  [`link: ${LINK}#Tokyo #2`, `${LINK}#Tokyo #2`],
  [`'${LINK}#JP: Tokyo' #2`, `${LINK}#JP: Tokyo`],
])('the item %s is the link %s', (item, link) => expect(links(`upstreams:\n  - ${item}\n`)).toEqual([link]));

test('empty items and sections are left out, and the rest keep their lines', () => {
  const { upstreams } = read(`listen:\nsubscriptions:\n  -\nupstreams:\n  -\n  - ~\n  - ${LINK}\n  - # later\n`);
  expect(upstreams.map(({ place }) => place)).toEqual(['/home/p.yaml:7']);
});

test('a lone item needs no list, and paths start at the profile', () => {
  expect(read('subscriptions: lists/a.txt').subscriptions).toEqual([{ name: 'a.txt (1)', file: '/home/lists/a.txt' }]);
  expect(read('binaries: { xray: ./xray, v2ray: v2ray5 }').binaries).toEqual({ xray: '/home/xray', v2ray: 'v2ray5' });
});

test('anchors and merge keys work, and an own key wins', () => {
  const { upstreams } = read(`
x-spare: &spare { tier: 2, country: jp }
upstreams:
  - { <<: *spare, link: a }
  - { tier: 3, <<: *spare, link: b }`);
  expect(upstreams).toMatchObject([
    { tier: 2, country: 'jp' },
    { tier: 3, country: 'jp' },
  ]);
});

describe('variables', () => {
  const env = { PW: "a: #b, {c} ${D} $& '\n", EMPTY: '', LINK };

  test.each([
    ['admin:\n  password: ${PW}', env.PW],
    ['admin: { password: ${PW} }', env.PW],
    ['admin: {password: ${PW}}', env.PW],
    ['admin: { password: "x${PW}" }', `x${env.PW}`],
    ['admin: { password: ${UNSET:-spare}, user: a }', 'spare'],
    ['admin: { password: ${EMPTY:-spare} }', 'spare'],
    ['admin: { password: $${PW} }', '${PW}'],
    ['admin: { password: a } # ${UNSET}', 'a'],
  ])('%j', (source, expected) => expect(password(source, env)).toBe(expected));

  test('work in a list, and those that were read are reported', () => {
    const source = 'upstreams: [${LINK}, ${UNSET:-}]';
    expect(links(source, env)).toEqual([LINK]);
    expect(parseProfile(source, 'p.yaml', env).variables).toEqual({ LINK });
  });
});
