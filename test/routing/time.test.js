import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MINUTE } from '../../src/lib/units.ts';
import { readDaysItem } from '../../src/routing/items.ts';
import { readAskedMoment, readExpiry } from '../../src/routing/moments.ts';
import { localTime, momentOf } from '../../src/routing/time.ts';
import { profileOf, routerOf } from './routers.js';

const timezone = 'Europe/Berlin';
const FRIDAY_NOON = Date.parse('2030-01-04T12:00+01:00');

test.each([
  [{ days: 'fri', time: '21:00-07:00' }, '2030-01-04T06:00+01:00', false],
  [{ days: 'fri', time: '21:00-07:00' }, '2030-01-04T21:00+01:00', true],
  [{ days: 'fri', time: '21:00-07:00' }, '2030-01-05T06:59+01:00', true],
  [{ days: 'fri', time: '21:00-07:00' }, '2030-01-05T07:00+01:00', false],
  [{ days: 'fri', time: '21:00-07:00' }, '2030-01-05T21:00+01:00', false],
  [{ days: 'sun', time: '21:00-07:00' }, '2030-01-07T01:00+01:00', true],
  [{ days: 'fri', time: '21:00-00:00' }, '2030-01-05T00:00+01:00', false],
  [{ days: 'sat' }, '2030-01-04T23:59+01:00', false],
  [{ days: 'sat' }, '2030-01-05T00:00+01:00', true],
  [{ not: { days: 'mon-fri' } }, '2030-01-05T00:00+01:00', true],
  [{ time: '02:30-07:00' }, '2030-03-31T01:59+01:00', false],
  [{ time: '02:30-07:00' }, '2030-03-31T03:00+02:00', true],
  [{ days: 'sat', time: '21:00-03:00' }, '2030-10-27T02:30+02:00', true],
  [{ days: 'sat', time: '21:00-03:00' }, '2030-10-27T02:30+01:00', true],
  [{ days: 'sat', time: '21:00-03:00' }, '2030-10-27T03:00+01:00', false],
])('%j in Berlin at %s rejects: %s', async (conditions, at, isCurfew) => {
  const { route } = await routerOf({ timezone, rules: [{ ...conditions, to: 'reject' }] });
  expect(await route('a.test', { at: Date.parse(at) })).toMatchObject({
    to: isCurfew ? 'reject' : 'default',
    isTimed: isCurfew,
  });
});

test.each([
  ['Monday', [0]],
  ['TUES, thur', [1, 3]],
  ['mon - fri', [0, 1, 2, 3, 4]],
  ['sat–mon', [5, 6, 0]],
])('the days %s are read', (written, days) => expect(readDaysItem(written)).toEqual(days));

test.each(['', 's', '1', 'mon-', 'mon-tue-wed', 'mondays', 'mon,,tue'])('the days "%s" are refused', (days) => {
  expect(() => profileOf({ timezone, rules: [{ days, to: 'reject' }] })).toThrow(/days.*(must be a day|is empty)/);
});

test('days need a zone', () => {
  expect(() => profileOf({ rules: [{ days: 'mon', to: 'reject' }] })).toThrow(/days.*needs routing.timezone/);
});

test('a name is read while a timed rule allows the address, since it may decide later', async () => {
  const rules = [
    { time: '08:00-20:00', to: 'direct' },
    { domain: 'video.test', time: '20:00-08:00', to: 'reject' },
  ];
  const { route } = await routerOf({ timezone, rules });
  expect(await route('203.0.113.1', { at: FRIDAY_NOON })).toMatchObject({ to: 'direct', wantsName: true });
});

test.each([
  ['1h', '2030-01-04T13:00+01:00'],
  ['2030-01-04T22:00:30', '2030-01-04T22:00:30+01:00'],
  ['2030-01-04 22:00z', '2030-01-04T22:00Z'],
  ['2030-07-01', '2030-07-02T00:00+02:00'],
])('a rule that expires "%s" does so at %s', (written, at) => {
  expect(readExpiry(written, timezone, FRIDAY_NOON)).toBe(Date.parse(at));
});

test.each(['', '60', '0s', 'soon', '2030-02-30', '2030-13-01', '2030-02-01T25:00', '2029-01-01', `${'9'.repeat(40)}d`])(
  'the expiry "%s" is refused',
  (written) => expect(() => readExpiry(written, timezone, FRIDAY_NOON)).toThrow(/^expires /),
);

test.each([
  ['22:30', '2030-01-04T22:30+01:00'],
  ['6:00', '2030-01-05T06:00+01:00'],
  ['Sat', '2030-01-05T12:00+01:00'],
  ['friday 11:00', '2030-01-11T11:00+01:00'],
  ['2030-01-31T22:00', '2030-01-31T22:00+01:00'],
  ['2030-01-31', '2030-01-31T00:00+01:00'],
  ['2030-01-31T09:30Z', '2030-01-31T09:30Z'],
])('to ask about "%s" is to ask about %s', (written, at) => {
  expect(readAskedMoment(written, timezone, FRIDAY_NOON, 'at')).toBe(Date.parse(at));
});

test('any text is a moment or is refused in our words', () => {
  const part = fc.constantFrom('2030', '-', '01', '31', 'T', ' ', ':', '24', '00', 'Z', '+', 'sat', 'h', '.', ',');
  const isSound = (read) => (parts) => {
    try {
      return Number.isInteger(read(parts.join(''), timezone, FRIDAY_NOON, 'at'));
    } catch (error) {
      return error.code === 'bad_input';
    }
  };
  for (const read of [readExpiry, readAskedMoment])
    fc.assert(fc.property(fc.array(part, { maxLength: 12 }), isSound(read)), { seed: 1, numRuns: 1000 });
});

test.each([
  ['America/Havana', '2030-03-10'],
  ['America/Havana', '2030-11-03'],
  ['America/Santiago', '2030-04-07'],
  ['Pacific/Kiritimati', '2030-01-01'],
  ['Asia/Kathmandu', '2030-01-01'],
])('a day in %s begins where its date does, on %s too', (zone, date) => {
  const { day } = localTime('UTC', Date.parse(date));
  const start = momentOf(zone, { day, minute: 0 });
  expect([start - MINUTE, start].map((at) => localTime(zone, at).day)).toEqual([day - 1, day]);
});
