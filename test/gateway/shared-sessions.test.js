/** The gateways of two replicas, with the test in place of their supervisors and Redis. */
import { EventEmitter } from 'node:events';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Rests } from '../../src/gateway/feedback/rests.ts';
import { Visits } from '../../src/gateway/feedback/visits.ts';
import { Roster } from '../../src/gateway/pools/roster.ts';
import { Seats } from '../../src/gateway/sessions/seats.ts';
import { Sessions } from '../../src/gateway/sessions/sessions.ts';
import { MINUTE, SECOND } from '../../src/lib/units.ts';
import { range } from './crawling.js';

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'Date', 'performance'] }));
afterEach(() => vi.useRealTimers());

const SERVERS = { takes: () => true, of: () => ({ weight: 1 }) };

function gatewayOf(members, { isInTouch = true } = {}) {
  const exits = [...members].map((id) => ({ id, upstreamId: id, pool: 'default', state: 'serving', udp: true }));
  const sessions = Object.assign(new Sessions(() => {}), { isInTouch });
  sessions.adopt([], true);
  const seats = new Seats({
    ...{ sessions, rests: new Rests(), visits: new Visits(), absences: { mayEnd: () => false } },
    roster: () => new Roster({ name: 'default', exits, sharesSessions: true }, SERVERS),
    ...{ avoids: () => false, lastResorts: () => [], safeBets: () => [] },
  });
  return {
    sessions,
    set: (id, state) => (exits.find((exit) => exit.id === id).state = state),
    use(id) {
      const flow = { sender: { user: 'bot', owner: 'bot' }, client: new EventEmitter() };
      const seat = seats.exitOf({ site: 'a.test', sender: flow.sender }, sessions.join(flow, id));
      flow.client.emit('close');
      return seat.id ?? seat;
    },
  };
}

/** Has all agree on what the first has. */
function spread(...gateways) {
  const { changes } = gateways[0].sessions.takeUnsaved(true);
  for (const { sessions } of gateways)
    sessions.agree({ sessions: structuredClone(changes.map(([, session]) => session)), isInTouch: true });
}

test('without Redis the choice is even, and depends on neither the order of the members nor which have started', () => {
  const [one, two, fresh] = ['abcd', 'dbca', 'abcd'].map((members) => gatewayOf(members, { isInTouch: false }));
  const seats = range(400).map((id) => one.use(`s${id}`));
  for (const member of 'abcd') expect(seats.filter((seat) => seat === member).length).toBeGreaterThan(70);
  expect(range(400).map((id) => two.use(`s${id}`))).toEqual(seats);
  fresh.set('a', 'starting');
  expect(range(400).map((id) => fresh.use(`s${id}`))).toEqual(seats.map((seat) => (seat === 'a' ? 'awaited' : seat)));
  fresh.set('a', 'serving');
  expect(range(400).map((id) => fresh.use(`s${id}`))).toEqual(seats);
});

test('a seat that nobody has confirmed gives way to the one that the others would choose', () => {
  const [waiting, alone] = [gatewayOf('abcdefgh'), gatewayOf('abcdefgh', { isInTouch: false })];
  const all = (gateway) => range(8).map((id) => gateway.use(`s${id}`));
  expect(all(waiting)).not.toEqual(all(alone));
  vi.advanceTimersByTime(3 * SECOND);
  expect(all(waiting)).toEqual(all(alone));
});

test.each(['abc', 'ab'])(
  'replicas that each cannot reach one of %s do not move a session back and forth',
  (members) => {
    const [one, two] = [gatewayOf(members), gatewayOf(members)];
    const first = one.use('s');
    spread(one, two);
    two.set(first, 'out');
    const second = two.use('s');
    spread(two, one);
    expect(one.use('s')).toBe(second);
    one.set(second, 'out');
    const rounds = range(5).map(() =>
      [one, two].map((gateway) => {
        const seat = gateway.use('s');
        spread(gateway, one, two);
        return seat;
      }),
    );
    const third = [...members].find((member) => member !== first && member !== second);
    expect(rounds).toEqual(range(5).map(() => (third ? [third, third] : [first, second])));
  },
);

test('a session that has ended awaits no answer, which would never come', () => {
  const { sessions } = gatewayOf('ab');
  const session = sessions.join({ sender: { user: 'bot', owner: 'bot' }, client: new EventEmitter() }, 's');
  sessions.keepOnly(() => false);
  sessions.propose(session, { pool: 'default', upstreamId: 'a' });
  expect(session.proposal).toBeUndefined();
});

test('a use on one replica keeps the session on another', () => {
  const [one, two] = [gatewayOf('ab'), gatewayOf('ab')];
  one.use('s');
  spread(one, two);
  vi.advanceTimersByTime(25 * MINUTE);
  one.use('s');
  spread(one, two);
  vi.advanceTimersByTime(25 * MINUTE);
  expect(two.sessions.find('bot', 's')).toBeDefined();
  vi.advanceTimersByTime(10 * MINUTE);
  expect(two.sessions.find('bot', 's')).toBeUndefined();
});
