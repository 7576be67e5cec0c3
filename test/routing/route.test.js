/** `exitpool route`, with nothing running. */
import { expect, test } from 'vitest';
import { encodeSites } from '../../src/routing/lists/dat.ts';
import { isInForce } from '../../src/routing/time.ts';
import { readTimeItem } from '../../src/routing/items.ts';
import { cli, writeProfile } from '../cli/cli.js';
import { scratch } from '../lib/scratch.js';
import { webServer } from '../lib/web-server.js';
import { compiled, folderOf } from './lists/lists.js';

/** The rule is on line 7, and the community's data is a file that needs no download. */
async function route(rule, ...args) {
  const profile = `upstreams: ["trojan://secret@a.test:443"]
pools: { video: {} }
routing:
  lists: lists
  geo: { geosite: "http://127.0.0.1:1/dlc.dat" }
  rules:
    - ${rule}
`;
  const folder = await folderOf({
    'profile.yaml': profile,
    'lists/mine': 'a.test\nads.a.test @ads',
    'state/geo/geosite.dat': encodeSites(compiled({ netflix: 'n.test' })),
  });
  return cli(folder, 'route', ...args);
}

test('it names the rule, its line and the entry, however the name is spelt', async () => {
  const { stdout } = await route('{ domain: "geosite:mine@ads", to: video }', 'https://X.Ads.A.test./path');
  expect(stdout).toMatch(
    /^x\.ads\.a\.test:443 -> video\n.*rules\[0\] \(.*profile\.yaml:7.*\n.*domain:ads\.a\.test, in geosite:mine@ads$/,
  );
});

test.each([
  ['{ domain: "geosite:netflx", to: video }', 'Did you mean "netflix"'],
  ['{ domain: "geosite:mine@ad", to: video }', 'Did you mean "ads"'],
  ['{ domain: a.test, to: vidoe }', 'Did you mean "video"'],
  ['{ domain: , port: 80, to: video }', 'is empty'],
  ['{ time: 09:00-17:00, to: video }', 'routing.timezone'],
])('%s is refused with its place', async (rule, advice) => {
  const { exitCode, stderr } = await route(rule, 'a.test');
  expect([exitCode, stderr]).toEqual([2, expect.stringContaining(advice)]);
  expect(stderr).toContain('profile.yaml:7');
});

test('a pattern that would backtrack for ever is answered', async () => {
  const { stdout } = await route('{ domain: "regexp:^(a+)+$", to: video }', `${'a'.repeat(60)}b`, '--json');
  expect(JSON.parse(stdout)).toMatchObject({ to: 'default', rule: 'routing.default' });
});

test.each([
  ['09:00-17:00', '2030-01-01T07:59Z', false],
  ['09:00-17:00', '2030-01-01T08:00Z', true],
  ['09:00-17:00', '2030-01-01T16:00Z', false],
  ['09:00-17:00', '2030-07-01T07:00Z', true],
  ['22:00-06:00', '2030-01-01T23:00Z', true],
  ['22:00-06:00', '2030-01-01T05:00Z', false],
  ['18:00-24:00', '2030-01-01T22:59Z', true],
])('%s in Berlin at %s holds: %s', (range, at, holds) => {
  expect(isInForce({ time: [readTimeItem(range)] }, 'Europe/Berlin', Date.parse(at))).toBe(holds);
});

test('a set is fetched only if it could decide, and is named with its entry and the lines that are left out', async () => {
  const server = await webServer((_, response) => response.end('DOMAIN-SUFFIX,ai.test\nPROCESS-NAME,curl\n'));
  const folder = await scratch();
  const rules = [
    { domain: 'first.test', to: 'direct' },
    { not: { set: 'ai' }, port: 25, to: 'reject' },
    { set: 'ai', to: 'us' },
  ];
  await writeProfile(folder, { routing: { ruleSets: { ai: `${server.url}/ai.list` }, rules } });
  await cli(folder, 'route', 'first.test');
  expect(server.requests).toHaveLength(0);
  const { stdout, stderr } = await cli(folder, 'route', 'chat.ai.test:25');
  expect(stdout).toMatch(/-> us\n.*rules\[2\].*\n {2}matched: domain:ai\.test, in set:ai$/);
  expect(stderr).toContain('routing.ruleSets.ai: line 2 is left out: PROCESS-NAME is not supported');
  expect(server.requests).toHaveLength(1);
});

test('a list is fetched only if it could decide, and a user who is kept out needs none', async () => {
  const folder = await scratch();
  await writeProfile(folder, {
    users: ['ann', 'kid'].map((name) => ({ name, password: 'x', expires: '2098-12-31' })),
    routing: {
      geo: { geosite: 'http://127.0.0.1:1/dlc.dat', geoip: 'http://127.0.0.1:1/geoip.dat' },
      rules: [
        { domain: 'first.test', to: 'direct' },
        { ip: 'geoip:cn', to: 'direct' },
        { user: 'kid', domain: 'geosite:games', to: 'reject' },
      ],
    },
  });
  const ask = async (...args) => JSON.parse((await cli(folder, 'route', ...args, '--json')).stdout);
  expect(await ask('a.test', '--user', 'ann')).toMatchObject({ to: 'default', denied: null });
  expect(await ask('first.test', '--user', 'kid')).toMatchObject({ to: 'direct' });
  expect(await ask('a.test', '--user', 'kid', '--at', '2099-01-01T00:00Z')).toMatchObject({
    to: 'reject',
    denied: 'expired',
  });
  expect((await ask('a.test', '--user', 'kid')).error.message).toMatch(/^the geosite data could not be fetched/);
  expect((await ask('203.0.113.1', '--user', 'ann')).error.message).toMatch(/^the geoip data could not be fetched/);
});
