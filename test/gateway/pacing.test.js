/** How a rate is shared out, on a virtual clock. */
import { PassThrough } from 'node:stream';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Limits } from '../../src/gateway/metering/limits.ts';
import { Pacing } from '../../src/gateway/metering/pacing.ts';
import { Valve, whenPassed } from '../../src/gateway/metering/valve.ts';

const MBIT = 125_000;
const ZEROS = Buffer.alloc(512 * 1024);

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'performance'] }));
afterEach(() => vi.useRealTimers());

function limitsAt(rate) {
  const limits = new Limits();
  limits.follow({ name: 'kid', rate });
  return limits;
}

/** A source that always has more, and is read in pieces of this size until it is blocked. */
function transfer({ down }, readSize = 64 * 1024) {
  const source = { passed: 0, isBlocked: false };
  const pass = ({ length }) => (source.passed += length);
  const read = () => {
    for (let reads = 0; reads < 32; reads++) {
      const chunk = ZEROS.subarray(0, readSize);
      if (source.isBlocked || valve.holds(chunk)) return;
      pass(chunk);
    }
    setTimeout(read, 1);
  };
  const valve = new Valve(down, { pass, resume: () => setTimeout(read) });
  read();
  return Object.assign(source, { valve });
}

/** Numbered datagrams of 1,000 bytes, so many each millisecond. */
function flood({ down }, perMs) {
  const source = { passed: 0, sizes: new Set(), longestWaitMs: 0 };
  const pass = (datagram) => {
    source.passed += datagram.length;
    source.sizes.add(datagram.length);
    source.longestWaitMs = Math.max(source.longestWaitMs, performance.now() - datagram.readDoubleBE());
  };
  const valve = new Valve(down, { pass });
  setInterval(() => {
    for (let sent = 0; sent < perMs; sent++) {
      const datagram = Buffer.allocUnsafe(1000);
      datagram.writeDoubleBE(performance.now());
      if (!valve.holds(datagram)) pass(datagram);
    }
  }, 1);
  return source;
}

/** Bytes a second for each source, over the next so many seconds. */
function speedsOf(sources, seconds) {
  const before = sources.map(({ passed }) => passed);
  vi.advanceTimersByTime(seconds * 1000);
  return sources.map(({ passed }, index) => (passed - before[index]) / seconds);
}

const sum = (numbers) => numbers.reduce((total, each) => total + each);
const expectNear = (actual, wanted, share = 0.03) => expect(Math.abs(actual / wanted - 1)).toBeLessThan(share);

test.each([
  [0.064, 1, 60],
  [0.064, 20, 120],
  [8, 1, 10],
  [8, 20, 10],
  [1000, 1, 5],
  [1000, 20, 5],
])('%d Mbit/s is shared evenly by %d, whatever the size of their reads', (mbits, count, seconds) => {
  const limits = limitsAt(mbits * MBIT);
  const sources = Array.from({ length: count }, (_, index) => transfer(limits, index % 2 ? 512 * 1024 : 64 * 1024));
  vi.advanceTimersByTime(1000);
  const speeds = speedsOf(sources, seconds);
  expectNear(sum(speeds), mbits * MBIT);
  for (const speed of speeds) expectNear(speed, (mbits * MBIT) / count, 0.1);
});

test('a quiet hour earns no burst, and a large read at a low rate goes out little by little', () => {
  const limits = limitsAt(8000);
  vi.advanceTimersByTime(3_600_000);
  const source = transfer(limits, 512 * 1024);
  for (let second = 0; second < 10; second++) expectNear(speedsOf([source], 1)[0], 8000, 0.2);
});

test('connections that are blocked or closed leave their part to the others', () => {
  const limits = limitsAt(8 * MBIT);
  const [reading, blocked, closed] = [transfer(limits), transfer(limits), transfer(limits)];
  blocked.isBlocked = true;
  closed.valve.close();
  vi.advanceTimersByTime(1000);
  expect(speedsOf([blocked, closed], 1)).toEqual([0, 0]);
  expectNear(speedsOf([reading], 5)[0], 8 * MBIT);
});

test.each([
  [8, 25],
  [0.064, 300],
])('at %d Mbit/s a ClientHello passes twenty transfers whole, within %d ms', (mbits, ms) => {
  const limits = limitsAt(mbits * MBIT);
  for (let count = 0; count < 20; count++) transfer(limits);
  vi.advanceTimersByTime(3003);
  const pieces = [];
  const valve = new Valve(limits.down, { pass: ({ length }) => pieces.push(length), resume() {} });
  expect(valve.holds(Buffer.alloc(2500))).toBe(true);
  vi.advanceTimersByTime(ms);
  expect(pieces).toEqual([2500]);
});

test.each([8, 0.064])('at %d Mbit/s small requests without end leave half to a transfer', (mbits) => {
  const limits = limitsAt(mbits * MBIT);
  const download = transfer(limits);
  const small = Array.from({ length: 50 }, () => transfer(limits, 8000));
  const speeds = speedsOf([download, ...small], 30);
  expectNear(sum(speeds), mbits * MBIT);
  expect(speeds[0]).toBeGreaterThan(0.45 * mbits * MBIT);
});

test('a flood of datagrams and a transfer get half each, and the datagrams that pass are whole and recent', () => {
  const limits = limitsAt(8 * MBIT);
  const [datagrams, download] = [flood(limits, 5), transfer(limits)];
  vi.advanceTimersByTime(1000);
  for (const speed of speedsOf([datagrams, download], 5)) expectNear(speed, 4 * MBIT, 0.1);
  expect(datagrams.sizes).toEqual(new Set([1000]));
  expect(datagrams.longestWaitMs).toBeLessThan(200);
});

test('datagrams within their part are not lost beside a transfer', () => {
  const limits = limitsAt(24 * MBIT);
  transfer(limits);
  expectNear(speedsOf([flood(limits, 1)], 5)[0], 1e6, 0.01);
});

test('a new rate, and the end of one, apply to what is under way', () => {
  const limits = limitsAt(undefined);
  const source = transfer(limits);
  for (const rate of [8 * MBIT, 8000, 100 * MBIT]) {
    limits.follow({ name: 'kid', rate });
    expectNear(speedsOf([source], 10)[0], rate);
  }
  limits.follow({ name: 'kid' });
  expect(speedsOf([source], 1)[0]).toBeGreaterThan(1e9);
  expect(source.valve.isHolding).toBe(false);
});

test('the end of a stream follows its last byte', () => {
  const heard = [];
  const valve = new Valve(limitsAt(8000).up, { pass: (bytes) => heard.push(String(bytes)), resume() {} });
  const texts = ['a'.repeat(20_000), 'b', 'c'.repeat(5000)];
  for (const text of texts) expect(valve.holds(Buffer.from(text))).toBe(true);
  whenPassed(valve, () => heard.push('.'));
  vi.runAllTimers();
  expect(heard.join('')).toBe(`${texts.join('')}.`);
});

test('two gateways share one rate by their connections, and one that falls silent leaves all of it', () => {
  const [old, next] = [limitsAt(8 * MBIT), limitsAt(8 * MBIT)];
  let isTelling = true;
  setInterval(() => {
    if (!isTelling) return;
    old.noteElsewhere(next.use);
    next.noteElsewhere(old.use);
  }, 250);
  const sources = [transfer(old)];
  expectNear(speedsOf(sources, 10)[0], 8 * MBIT);
  sources.push(transfer(next), transfer(next), transfer(next));
  vi.advanceTimersByTime(2000);
  for (const speed of speedsOf(sources, 10)) expectNear(speed, 2 * MBIT, 0.1);
  isTelling = false;
  vi.advanceTimersByTime(3000);
  expectNear(sum(speedsOf(sources.slice(1), 5)), 8 * MBIT);
});

test('a connection waits for its turn before it is dialled, so first bytes that come late need not', async () => {
  const limits = limitsAt(8000);
  limits.up.charge(8800);
  const pacing = new Pacing(limits, new PassThrough());
  const dial = vi.fn();
  void pacing.awaitTurn(Buffer.alloc(0)).then(dial);
  await vi.advanceTimersByTimeAsync(900);
  expect([dial.mock.calls.length, pacing.isHolding]).toEqual([0, true]);
  await vi.advanceTimersByTimeAsync(200);
  expect(dial).toHaveBeenCalled();
  const pass = vi.fn();
  pacing.join({ pass, resume() {} }, {});
  limits.up.charge(8000);
  expect(pacing.sendable(Buffer.alloc(5000))).toHaveLength(4096);
  vi.advanceTimersByTime(1300);
  expect(pass).not.toHaveBeenCalled();
  vi.advanceTimersByTime(300);
  expect(pass).toHaveBeenCalledExactlyOnceWith(Buffer.alloc(904));
});

test("a fault in passing one connection's bytes ends that one, and the user's others go on", () => {
  const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
  const [limits, client] = [limitsAt(MBIT), new PassThrough()];
  const pacing = new Pacing(limits, client);
  const broken = { pass: () => expect.unreachable(), resume() {} };
  pacing.join(broken, broken);
  pacing.down.holds(ZEROS);
  const other = transfer(limits);
  vi.advanceTimersByTime(1000);
  expect([client.destroyed, logged.mock.calls.length]).toEqual([true, 1]);
  expect(other.passed).toBeGreaterThan(0.9 * MBIT);
  logged.mockRestore();
});

test('a connection is counted but not paced while its user has no rate', () => {
  const limits = limitsAt(undefined);
  const flow = { client: new PassThrough(), request: { network: 'tcp' } };
  limits.add(flow.client, flow);
  expect([limits.open, flow.pacing]).toEqual([1, undefined]);
});
