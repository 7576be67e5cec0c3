import { expect, test } from 'vitest';
import { withAddedRules, withStoredRules } from '../../src/config/added-rules.ts';
import { parseProfile } from '../../src/config/profile/load.ts';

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
    { port: [[22, 22]], to: 'direct' },
  ]);
  expect(notes).toEqual([
    expect.stringMatching(/rule a .* is rejected$/),
    expect.stringMatching(/rule b .* passed over$/),
  ]);
});
