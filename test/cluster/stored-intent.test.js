import { expect, test } from 'vitest';
import { fromStoredIntent, storedIntentSchema, toStoredIntent } from '../../src/cluster/deploy/intent-file.ts';

const leaving = { kind: 'optional', reason: 'it is slow', beatBy: 0.6, since: 3000 };

/** As version 0.1.0 wrote it. */
const storedWith = (fields) => ({
  pools: [{ name: 'default', index: 0, target: 1, strategy: 'random' }],
  slots: ['default'],
  exits: [
    {
      ...{ id: 'e2', pool: 'default', slot: 1, udp: true, weight: 0, since: 2000, startedAt: 1000 },
      upstream: { id: 'u1', name: 'one', dial: { protocol: 'socks', host: 'one.test', port: 1 } },
      core: { name: 'xray', path: '/cores/xray' },
      settings: { mux: 0, checkTarget: { host: 'health.test', port: 80 }, idleSeconds: 300 },
      ...fields,
    },
  ],
  exitsStarted: 2,
});

test.each([
  ['trial', { status: 'starting' }],
  ['trial', { status: 'starting', replaces: 'e1' }],
  ['active', { status: 'standby', hold: 'drain', pinned: true }],
  ['active', { status: 'down' }],
  ['leaving', { status: 'running', leaving }],
  ['leaving', { status: 'down', leaving }],
  ['retired', { status: 'draining', retired: true }],
  ['retired', { status: 'down', retired: true }],
])('the phase %s is stored as %j', (name, fields) => {
  const intent = fromStoredIntent(storedIntentSchema.parse(storedWith(fields)));
  expect(intent.exits[0].phase).toMatchObject({ name, status: fields.status });
  expect(toStoredIntent(intent)).toEqual(storedWith(fields));
});

test('after a jump of the clock, the stored times are times of day', () => {
  const intent = { ...fromStoredIntent(storedWith({ status: 'running', leaving })), clockSkew: 500 };
  expect(toStoredIntent(intent)).toEqual(
    storedWith({ status: 'running', since: 2500, startedAt: 1500, leaving: { ...leaving, since: 3500 } }),
  );
});

test('shared cores are stored with their seats, and one that has no address is damage', () => {
  const core = {
    number: 1,
    binary: { name: 'xray', version: '26.3.27', path: 'xray' },
    idleSeconds: 300,
    seats: ['default', null],
  };
  const stored = { ...storedWith({ status: 'running', slot: 1001, shared: true }), cores: [core] };
  expect(toStoredIntent(fromStoredIntent(storedIntentSchema.parse(stored)))).toEqual(stored);
  expect(storedIntentSchema.safeParse({ ...stored, cores: [{ ...core, number: 15 }] }).success).toBe(false);
});
