import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import {
  loadAddedRules,
  newRule,
  readNewRule,
  saveAddedRules,
  withAddedRules,
  withStoredRules,
} from '../../src/config/added-rules.ts';
import { parseProfile } from '../../src/config/profile/load.ts';
import { silentLog } from '../../src/lib/log.ts';

const { profile } = parseProfile('upstreams: direct', 'profile.yaml');
const rule = (id, condition, action) => ({ id, name: id, condition, action, priority: 1, enabled: true });
const stored = [
  rule('a', { domain: 'a.test' }, 'gone'),
  rule('b', { user: 'left' }, 'direct'),
  rule('c', { port: 22 }, 'direct'),
];

test('a new rule that names what the profile lacks is refused', () => {
  expect(() => withAddedRules(profile, [stored[0]])).toThrow(/action must be one of default/);
});

test('stored rules outlive their pool by rejecting, and their user by matching nobody', () => {
  const { config: effective, notes } = withStoredRules(profile, stored);
  expect(effective.routing.rules).toMatchObject([
    { domain: ['a.test'], to: 'reject' },
    { user: ['left'], to: 'direct' },
    { port: [[22, 22]], to: 'direct' },
  ]);
  expect(notes).toEqual([expect.stringMatching(/rule a .* is rejected$/)]);
});

const read = (changes) =>
  readNewRule(newRule.parse({ name: 'n', condition: { port: 22 }, action: 'direct', ...changes }), 'id', profile);

test.each([
  [{ priorty: 1 }, /"priorty" is ignored.*Did you mean "priority"/],
  [{ Enabled: false }, /"Enabled" is ignored.*Did you mean "enabled"/],
  [{ user: 'ann' }, /"user" is ignored.*belongs in condition/],
  [{ action: { pool: 'default', contry: 'jp' } }, /"action.contry" is ignored/],
  [{ action: { pool: 'default', country: 'jp' } }, /"action.country" is ignored/],
  [{ condition: { ip: '203.0.113.1', country: 'jp' } }, /Either of ip and country/],
  [{ condition: { user: 'pat' }, enabled: false }, /"pat", who is not a user, so it matches nobody/],
])('a new rule with %j is taken with a warning', (changes, warning) => {
  const { rule, warnings } = read(changes);
  expect(warnings).toEqual([expect.stringMatching(warning)]);
  expect(Object.keys(rule)).toEqual(['id', 'name', 'condition', 'action', 'priority', 'enabled']);
});

test.each([
  [{}, /needs a condition: one of .*client_ip_range, user, time_range, days, source_device$/],
  [{ domain: 'a.test', country: 'jp' }, /has both domain and country/],
  [{ domian: 'a.test', port: 22 }, /unknown key .*domian.*Did you mean .*domain/],
])("the condition %j is refused in the API's own words", (condition, cause) => {
  expect(() => read({ condition })).toThrow(cause);
});

test.each([
  [{}, 1],
  [{ expires: '1h' }, 2],
  [{ condition: { days: 'mon' } }, 2],
  [{ action: { lift: true } }, 2],
])('a rule with %j is stored as version %i, and read back', async (changes, version) => {
  const dir = await mkdtemp(join(tmpdir(), 'exitpool-rules-'));
  onTestFinished(() => rm(dir, { recursive: true }));
  const rules = [read(changes).rule];
  await saveAddedRules(dir, rules);
  expect(JSON.parse(await readFile(join(dir, 'rules.json'), 'utf8'))).toEqual({ version, rules });
  expect(await loadAddedRules(dir, silentLog)).toEqual(rules);
});
