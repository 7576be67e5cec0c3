import { expect, test } from 'vitest';
import { DAY, MINUTE } from '../../src/base/units.ts';
import { servers } from './setups.js';
import { World } from './world.js';

/** When, in UTC, a rule comes and goes during the two days after `from`. */
function changes(time, timezone, from) {
  const routing = { timezone, rules: [{ time, to: 'reject' }] };
  const world = new World(servers(1), { routing, speedTest: false }, { idleStep: MINUTE });
  world.now = Date.parse(from);
  const applies = () => world.state.intent.restingRules.length === 0;
  let applied = world.run(MINUTE) && applies();
  const [since, seen] = [world.now, []];
  world.watchers.push(() => {
    if (applies() !== applied) seen.push(`${new Date(world.now).toISOString().slice(8, 16)} ${applied ? 'off' : 'on'}`);
    applied = applies();
  });
  world.run(DAY).restart().run(DAY);
  expect(world.told(since).match(/routing\.rules\[0\] (applies|rests)/g)).toHaveLength(seen.length);
  return seen.join(', ');
}

test.each([
  ['across midnight', '22:00-06:00', 'UTC', '2030-01-10', '10T22:00 on, 11T06:00 off, 11T22:00 on, 12T06:00 off'],
  [
    'half an hour off UTC',
    '23:00-01:00',
    'Asia/Kolkata',
    '2030-01-10',
    '10T17:30 on, 10T19:30 off, 11T17:30 on, 11T19:30 off',
  ],
  [
    'as clocks go forward',
    '22:00-06:00',
    'Europe/Berlin',
    '2030-03-30',
    '30T21:00 on, 31T04:00 off, 31T20:00 on, 01T04:00 off',
  ],
  [
    'as clocks go back',
    '22:00-06:00',
    'Europe/Berlin',
    '2030-10-26',
    '26T20:00 on, 27T05:00 off, 27T21:00 on, 28T05:00 off',
  ],
  ['in the skipped hour', '02:15-02:45', 'Europe/Berlin', '2030-03-30', '01T00:15 on, 01T00:45 off'],
  [
    'in the repeated hour',
    '02:15-02:45',
    'Europe/Berlin',
    '2030-10-26',
    '27T00:15 on, 27T00:45 off, 27T01:15 on, 27T01:45 off, 28T01:15 on, 28T01:45 off',
  ],
])('a timed rule follows its zone %s', (_, time, zone, day, expected) => {
  expect(changes(time, zone, `${day}T12:00Z`)).toBe(expected);
});
