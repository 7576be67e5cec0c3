/** Profiles as people type them. */
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { loadProfile, parseProfile } from '../../src/config/profile/load.ts';
import { withUsers } from '../../src/config/user-layer.ts';
import { readCertificate } from '../../src/config/certificate.ts';
import { loadStoredUsers } from '../../src/users/stored-users.ts';
import { scratch } from '../lib/scratch.js';
import { issueCertificate } from '../lab/certificates.js';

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
  ['big-endian UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  ['tabs after colons and at line ends', (text) => text.replaceAll(': ', ':\t').replaceAll('\n', '\t\n')],
  ['tabs as indentation', (text) => text.replaceAll('  ', '\t')],
  ['wide colons', (text) => text.replace(/:( |$)/gm, '：')],
  ['a comment in GBK', (text) => Buffer.concat([Buffer.from('23c8d5b1be0a', 'hex'), Buffer.from(text)])],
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
  (written) => {
    const { admin, users } = read(`admin:\n  password: ${written}\nusers: [{ name: a, password: ${written} }]`);
    expect([admin.password.reveal(), users[0].password.reveal()]).toEqual([written, written]);
  },
);

test.each([
  [`${LINK}#Tokyo #2`, `${LINK}#Tokyo #2`],
  [`${LINK}#Tokyo #2  # the fast one`, `${LINK}#Tokyo #2`],
  [`${LINK}#Tokyo # the fast one`, `${LINK}#Tokyo`],
  [`link: ${LINK}#Tokyo #2`, `${LINK}#Tokyo #2`],
  [`{ link: ${LINK}#Tokyo #2, tier: 2 } #fast`, `${LINK}#Tokyo #2`],
  [`{ tier: 2, link: ${LINK}#Tokyo #2 }`, `${LINK}#Tokyo #2`],
  [`${LINK}#[JP] Tokyo, east #2`, `${LINK}#[JP] Tokyo, east #2`],
  ['https://u:p@a.test:443#Tokyo #2', 'https://u:p@a.test:443#Tokyo #2'],
  [`${LINK}#Folded by\n    a program`, `${LINK}#Folded by a program`],
  [`'${LINK}#JP: Tokyo' #2`, `${LINK}#JP: Tokyo`],
])('the item %s is the link %s', (item, link) => expect(links(`upstreams:\n  - ${item}\n`)).toEqual([link]));

test.each([`[${LINK}#A #1, ${LINK}#B #2] #both`, `[\n  ${LINK}#A #1, #first\n  ${LINK}#B #2\n]`])(
  'the list %j keeps its names',
  (list) => expect(links(`upstreams: ${list}\nretry: no`)).toEqual([`${LINK}#A #1`, `${LINK}#B #2`]),
);

test('a name keeps its number, and a URL that is no link loses its comment', () => {
  const { upstreams, store, subscriptions } = read(`
upstreams:
  - link: ${LINK}
    name: Tokyo #2
  - link: ${LINK}
    name: Osaka #slow
subscriptions:
  - https://a.test/sub #mine
store:
  redis: redis://127.0.0.1:6379 #mine`);
  expect(upstreams.map(({ name }) => name)).toEqual(['Tokyo #2', 'Osaka']);
  expect(subscriptions[0].url.reveal()).toBe('https://a.test/sub');
  expect(store.redis.reveal()).toBe('redis://127.0.0.1:6379');
});

test('a country is one pool, in lower case, however it is spelt', () => {
  const { pools, routing, users } = read(`
pools:
  Default: { exits: 3 }
  JP: { match: { country: JP }, fallback: NO }
  Work: { fallback: Jp }
routing: { rules: [{ port: 1, to: jp }, { port: 2, to: no }, { port: 3, to: WORK }] }
users: { name: a, password: b, pool: JP }`);
  expect(Object.keys(pools)).toEqual(['default', 'jp', 'Work', 'no']);
  expect(pools).toMatchObject({
    default: { exits: { max: 3 } },
    jp: { match: { country: ['jp'] }, fallback: ['no'] },
    no: { match: { country: ['no'] } },
    Work: { fallback: ['jp'] },
  });
  expect([routing.default, ...routing.rules.map(({ to }) => to), users[0].pool].join()).toBe('default,jp,no,Work,jp');
});

test('users, levels, the share port and alerts take loose spellings', () => {
  const profile = read(`
users:
  - { name: 007, password: a, quota: 50 gb, expires: 2027-06-30, enabled: No, level: guest }
  - { name: tv, port: "8119", allow: 127.0.0.1, quota: 1.5 GB per month, expires: 2027-06-30 18:00 +02:00 }
levels: { guest: { idle: 5 min, buffer: 64 kib } }
share: { protocol: VMess, port: "443", host: Home.Example.org }
alerts: { cpuAbove: 90 %, memoryAbove: 1 gb, scoreBelow: Off }`);
  expect(profile).toMatchObject({
    users: [
      { name: '007', quota: { bytes: 50e9, period: 'total' }, expires: Date.UTC(2027, 6, 1), enabled: false },
      { port: { port: 8119 }, quota: { bytes: 1.5e9, period: 'monthly' }, expires: Date.UTC(2027, 5, 30, 16) },
    ],
    levels: { guest: { idle: 300_000, buffer: 65_536 } },
    share: { protocol: 'vmess', port: 443, host: 'home.example.org' },
    alerts: { cpuAbove: 90, memoryAbove: 1e9, scoreBelow: null },
  });
});

test('users.json may be saved by an editor, with a bare switch and port', async () => {
  const dir = await scratch();
  const ann = { name: 'ann', key: 'k', added: true, fields: { enabled: false, port: 8119, allow: ['127.0.0.1'] } };
  const text = JSON.stringify({ version: 1, locked: true, users: [ann] }, null, '\t').replaceAll('\n', '\r\n');
  await writeFile(join(dir, 'users.json'), `\ufeff${text}`, 'utf16le');
  const { users } = withUsers(read(''), await loadStoredUsers(dir, { warn: expect.unreachable }));
  expect(users).toMatchObject([{ name: 'ann', enabled: false, port: { port: 8119 } }]);
});

test('pasted PEM is passed on clean', async () => {
  const { cert, key } = await issueCertificate(['a.test']);
  const path = join(await scratch(), 'both.pem');
  await writeFile(path, `\ufeff${(cert + key).replaceAll('\n', ' \r\n\r\n  ')}`);
  const found = await readCertificate({ share: { certificate: path, key: path } }, '');
  expect([found.chain, found.key.reveal(), found.name]).toEqual([cert, key, 'a.test']);
});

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
