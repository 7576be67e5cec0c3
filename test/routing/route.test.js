/** `exitpool route`, with nothing running. */
import { expect, test } from 'vitest';
import { encodeSites } from '../../src/routing/lists/dat.ts';
import { isWithin, minuteOfDay } from '../../src/routing/time.ts';
import { readTimeItem } from '../../src/routing/items.ts';
import { cli } from '../cli/cli.js';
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
  expect(isWithin([readTimeItem(range)], minuteOfDay('Europe/Berlin', Date.parse(at)))).toBe(holds);
});
