/** Real sockets, and a made-up account of what the process behind them does. */
import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { Watchdog } from '../../src/supervisor/jobs/watchdog.ts';
import { freePort } from '../lab/index.js';

const LOOKS = 20;
const host = '127.0.0.1';

async function probeOf(behaviour) {
  if (!behaviour) return undefined;
  if (behaviour === 'refuses') return { address: { host, port: await freePort() } };
  let count = 0;
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    socket.on('error', () => {}).resume();
    onTestFinished(() => socket.destroy());
    if (behaviour === 'answers' || (behaviour === 'loses one' && count++ > 0)) socket.end();
  });
  await once(server.listen(0, host), 'listening');
  onTestFinished(() => void server.close());
  return { address: { host, port: server.address().port } };
}

/** The signal that the process gets within `LOOKS` looks. It shows its `states` in turn, and uses `cpuMs` for each. */
async function fateOf({ port = 'silent', control, states, cpuMs = 0, isLoading = false, ...check }) {
  let looks = 0;
  let fate = 'nothing';
  const watchdog = new Watchdog({
    processes: {
      status: () => ({ running: looks < LOOKS }),
      activity: async () => ({ state: states[looks++ % states.length], cpuMs: looks * cpuMs }),
      signal: async (_, signal) => void (fate = signal),
    },
    isLoadingRules: () => isLoading,
    tell() {},
    signal: new AbortController().signal,
    lookMs: 10,
  });
  await watchdog.check({ process: 'it', probe: await probeOf(port), control: await probeOf(control), ...check });
  return fate;
}

const working = { states: ['working'], cpuMs: 1000 };

test.each([
  ['is frozen', { states: ['stopped'] }],
  ['froze before it listened', { port: 'refuses', states: ['stopped'] }],
  ['is blocked', { control: 'silent', states: ['asleep'] }],
  ['is idle, and leaves only its clients unanswered', { control: 'answers', states: ['asleep'] }],
  ['spins', { control: 'silent', ...working }],
  ['never ends loading its rules', { control: 'silent', ...working, cpuMs: 10_000, isLoading: true }],
])('a process is killed that %s', async (_, process) => expect(await fateOf(process)).toBe('SIGKILL'));

test.each([
  ['answers', { port: 'answers', control: 'silent', states: ['asleep'] }],
  ['has lost one probe', { port: 'loses one', control: 'silent', states: ['asleep'] }],
  ['is starting', { port: 'refuses', control: 'refuses', ...working }],
  ['is busy', { control: 'answers', ...working }],
  ['is starved', { control: 'silent', ...working, cpuMs: 50 }],
  ['is throttled by stops', { control: 'silent', states: ['stopped', 'stopped', 'working'] }],
  ['is loading its rules', { control: 'silent', ...working, isLoading: true }],
  ['is full', { control: 'answers', queuesWhenFull: true, states: ['asleep'] }],
  ['may be full and idle', { states: ['asleep'] }],
  ['may be full and at work', working],
])('a process is left alone that %s', async (_, process) => expect(await fateOf(process)).toBe('nothing'));

test('a frozen master is woken', async () =>
  expect(await fateOf({ isMaster: true, states: ['stopped'] })).toBe('SIGCONT'));
