/** Answers that need no cluster. */
import { expect, test } from 'vitest';
import { timedRulesOf } from '../../../src/admin/api/responses/rules.ts';
import { snakeCased } from '../../../src/admin/api/routes/cluster.ts';
import { nextBlockOf } from '../../../src/admin/dashboard/state/bedtime.ts';
import { HOUR } from '../../../src/lib/units.ts';
import { profileOf } from '../../routing/routers.js';

test('names that users chose keep their spelling in /api/config', () => {
  const named = (settings) => ({ OpenAI: settings, pools: settings });
  const config = (settings) => ({ pools: named(settings), levels: named(settings), sites: { groups: named([]) } });
  expect(snakeCased({ ...config({ maxIps: 1 }), ruleSets: named({ maxIps: 1 }) })).toEqual({
    ...config({ max_ips: 1 }),
    rule_sets: named({ max_ips: 1 }),
  });
});

const SATURDAY_IN_TOKYO = Date.parse('2030-01-05T00:00+09:00');

test.each([
  [{ days: 'sat' }, true],
  [{ days: 'sat', port: 443 }, true],
  [{ days: 'sat', domain: 'games.test' }, false],
  [{ days: 'mon-sun' }, false],
])('the dashboard offers one more hour for a block of %j: %s, as the gateway would pass it', (block, isPassed) => {
  const profile = profileOf({ timezone: 'Asia/Tokyo', rules: [{ user: 'kid', ...block, to: 'reject' }] });
  const now = SATURDAY_IN_TOKYO - HOUR;
  const rules = timedRulesOf('kid', { profile, addedRules: [] }, now);
  expect(nextBlockOf(rules, now)).toBe(isPassed ? SATURDAY_IN_TOKYO : undefined);
});
