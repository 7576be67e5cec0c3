/** Sessions and their seats, on a clock that the test moves. */
import { EventEmitter } from 'node:events';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { Rests } from '../../src/gateway/feedback/rests.ts';
import { Visits } from '../../src/gateway/feedback/visits.ts';
import { Roster } from '../../src/gateway/pools/roster.ts';
import { Absences } from '../../src/gateway/sessions/absences.ts';
import { Seats } from '../../src/gateway/sessions/seats.ts';
import { Sessions } from '../../src/gateway/sessions/sessions.ts';
import { MINUTE, SECOND } from '../../src/lib/units.ts';
import { range } from './crawling.js';

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'Date', 'performance'] }));
afterEach(() => vi.useRealTimers());

const SERVERS = { takes: () => true, of: () => ({ weight: 1 }) };

/** Each exit is given as its fields. Their upstreams are a, b, c and so on. */
function rigOf(...fields) {
  const exits = fields.map((each, index) => {
    const id = 'abcdefgh'[index];
    return { id, upstreamId: id, pool: 'default', country: 'us', state: 'serving', udp: true, ...each };
  });
  const rig = { exits, sessions: new Sessions(() => {}), isListening: true, passes: false };
  const absences = new Absences({ isListening: async () => rig.isListening, recall: async () => rig.passes });
  const seats = new Seats({
    ...{ sessions: rig.sessions, rests: new Rests(), visits: new Visits(), absences },
    roster: () => new Roster({ name: 'default', exits }, SERVERS),
    avoids: () => false,
    lastResorts: () => [],
    safeBets: () => [],
  });
  rig.open = (id, { user = 'bot', country, lifetimeMs, needsUdp } = {}) => {
    const flow = { sender: { user, owner: user, country }, client: new EventEmitter() };
    const seat = seats.exitOf(
      { site: 'a.test', sender: flow.sender, needsUdp },
      rig.sessions.join(flow, id, lifetimeMs),
    );
    return { seat: seat.id ?? seat, close: () => flow.client.emit('close') };
  };
  rig.use = (...request) => {
    const { seat, close } = rig.open(...request);
    close();
    return seat;
  };
  /** What the session gets once it has been asked for so long. */
  rig.after = async (ms, ...request) => {
    for (let passed = 0; passed < ms; passed += 500) await vi.advanceTimersByTimeAsync(rig.use(...request) && 500);
    return rig.use(...request);
  };
  return rig;
}

test('a session lasts while it has a connection, and then for its lifetime', () => {
  const rig = rigOf({});
  const known = () => rig.sessions.all.map(({ id }) => id).sort();
  rig.use('usual');
  rig.use('short', { lifetimeMs: MINUTE });
  const open = rig.open('busy', { lifetimeMs: MINUTE });
  vi.advanceTimersByTime(29 * MINUTE);
  expect(known()).toEqual(['busy', 'usual']);
  open.close();
  rig.use('usual');
  vi.advanceTimersByTime(29 * MINUTE);
  expect(known()).toEqual(['usual']);
  vi.advanceTimersByTime(MINUTE);
  rig.sessions.sweep();
  expect([known(), rig.sessions.loadOf('a')]).toEqual([[], 0]);
});

test("a user's sessions are bounded, and cost another user none", () => {
  const rig = rigOf({}, {});
  rig.use('old', { user: 'other' });
  for (const id of range(10_050)) for (const each of [`${id}`, 'kept']) rig.use(each);
  const has = (...key) => rig.sessions.find(...key) !== undefined;
  expect([rig.sessions.all.length, has('other', 'old'), has('bot', 'kept'), has('bot', '0')]).toEqual([
    10_001,
    true,
    true,
    false,
  ]);
});

test('a session that began to wait before the stored ones came gets its address back', () => {
  const rig = rigOf({ state: 'out' }, { state: 'out' });
  expect(rig.use('1')).toBe('none');
  const seats = [{ pool: 'default', upstreamId: 'b', country: 'us' }];
  const stored = { user: 'bot', owner: 'bot', id: '1', lifetimeMs: MINUTE, usedAt: Date.now(), seats };
  rig.sessions.restore({ epoch: rig.sessions.takeUnsaved(true).epoch, sessions: [stored], isLast: true });
  for (const exit of rig.exits) exit.state = 'serving';
  expect([rig.use('1'), rig.sessions.loadOf('b')]).toEqual(['b', 1]);
});

test('two upstreams at one address are one, and a session goes from one to the other', () => {
  const rig = rigOf(
    { egress: '192.0.2.1' },
    { egress: '192.0.2.1' },
    {},
    { state: 'reserve' },
    { state: 'reserve', isLastChoice: true },
  );
  expect(['1', '2', '3'].map((id) => rig.use(id))).toEqual(['a', 'c', 'd']);
  expect(rig.use('4')).not.toBe('e');
  rig.exits[0].state = 'out';
  expect(rig.use('1')).toBe('b');
});

test('with its country dead, a session goes abroad only if it did not ask for it', () => {
  const rig = rigOf({}, { country: 'de' });
  expect([rig.use('free'), rig.use('bound', { country: 'us' })]).toEqual(['a', 'a']);
  rig.exits[0].state = 'out';
  expect([rig.use('free'), rig.use('bound', { country: 'us' })]).toEqual(['b', 'none']);
  rig.exits[0].state = 'serving';
  expect([rig.use('free'), rig.use('bound', { country: 'us' })]).toEqual(['b', 'a']);
});

test("a session that goes abroad keeps the address that it has there for that country's login", () => {
  const rig = rigOf({}, { country: 'de' }, { country: 'de' });
  const [, german] = [rig.use('1'), rig.use('1', { country: 'de' })];
  rig.exits[0].state = 'out';
  rig.use('1');
  expect(rig.use('1', { country: 'de' })).toBe(german);
});

test('datagrams do not leave by another address than the session has', () => {
  const rig = rigOf({ udp: false }, {});
  expect([rig.use('1'), rig.use('1', { needsUdp: true }), rig.use('2', { needsUdp: true })]).toEqual([
    'a',
    'no udp',
    'b',
  ]);
});

describe('a session whose exit is out of service', () => {
  const DOWN = { state: 'out', isDown: true };
  test.each([
    ['starts', { state: 'starting' }, {}, 50],
    ['has lost its core', DOWN, { isListening: false }, 50],
    ['answers all the same', DOWN, { passes: true }, 6],
    ['answers, though the supervisor doubts it', { state: 'unproven' }, { passes: true }, 6],
  ])('waits while that %s, but not for ever', async (_, change, found, seconds) => {
    const rig = Object.assign(rigOf({}, {}), found);
    rig.use('1');
    Object.assign(rig.exits[0], change);
    expect(await rig.after(seconds * SECOND, '1')).toBe('awaited');
    expect(await rig.after(15 * SECOND, '1')).toBe('b');
  });

  test('moves once a probe has failed, and not while every exit is down', async () => {
    const rig = rigOf({}, {});
    rig.use('1');
    for (const exit of rig.exits) Object.assign(exit, DOWN);
    expect(await rig.after(2 * MINUTE, '1')).toBe('none');
    rig.exits[1].state = 'serving';
    expect([rig.use('1'), await rig.after(500, '1')]).toEqual(['awaited', 'b']);
  });
});
