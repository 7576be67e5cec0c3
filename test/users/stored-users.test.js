import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parseProfile } from '../../src/config/profile/load.ts';
import { loadStoredUsers, newEntry, saveStoredUsers, settled } from '../../src/users/stored-users.ts';
import { configOf } from '../../src/config/layers.ts';
import { editUsers, withStoredUsers } from '../../src/config/user-layer.ts';
import { composeLayout } from '../../src/cluster/runtime/compose/layout.ts';
import { tokenOf } from '../../src/users/credentials.ts';
import { claimAccount, newLedger, takeCounts, usedBy } from '../../src/users/usage.ts';

const profileOf = (settings) => parseProfile(JSON.stringify(settings), 'p.yaml').profile;
const ANN = { name: 'ann', password: 'one', quota: '1GB' };

/** Steps are profiles that are loaded, edits, and the bytes that the first user moves. `used` is their count. */
function after(...steps) {
  let [storedUsers, profile, config, notes] = [{ locked: false, users: [], isBlank: true }, profileOf({})];
  const ledger = { ...newLedger(), loaded: true };
  const counts = new Map();
  for (const step of steps) {
    if (typeof step === 'number') {
      const { name } = config.users[0];
      counts.set(name, { name, up: 0, down: (counts.get(name)?.down ?? 0) + step });
      takeCounts(ledger, { epoch: 'a', users: [...counts.values()] }, 0);
    } else if (step.type) storedUsers = editUsers(storedUsers, profile, step);
    else storedUsers = settled(step.stored ?? storedUsers, (profile = profileOf({ ...step, stored: undefined })).users);
    ({ config, notes } = configOf({ profile, storedUsers: JSON.parse(JSON.stringify(storedUsers)), addedRules: [] }));
    for (const user of config.users) claimAccount(ledger, user);
  }
  const used = ['total', 'monthly'].map((period) => usedBy(ledger, config.users[0]?.name, period, 0).down);
  return { ...config, notes, used };
}
const add = (name, fields) => ({ type: 'add', name, fields: { password: 'x', ...fields } });

describe('fields', () => {
  test.each([
    [{ quota: '50GB' }, { quota: { bytes: 5e10, period: 'total' } }],
    [{ quota: '1.5 gib / Month' }, { quota: { bytes: 1.5 * 2 ** 30, period: 'monthly' } }],
    [{ quota: 0 }, { quota: { bytes: 0, period: 'total' } }],
    [{ expires: '2027-06-30' }, { expires: Date.UTC(2027, 6, 1) }],
    [{ expires: '2027-06-30 18:00+02:00' }, { expires: Date.UTC(2027, 5, 30, 16) }],
    [{ pool: 'JP' }, { pool: 'jp' }],
    [
      { password: null, port: 8119, allow: '192.168.1.20' },
      { port: { port: 8119 }, allow: ['192.168.1.20/32'] },
    ],
  ])('%j', (fields, read) => expect(after(add('ann', fields)).users).toMatchObject([read]));

  test.each([
    ['a b', {}, /^name: must be up to 64/],
    ['..', {}, /^name:/],
    ['ANN', {}, /There is a user ann already/],
    ['bob', { password: '' }, /bob: password: is empty/],
    ['bob', { password: null }, /password: is required/],
    ['bob', { quota: '50' }, /quota: must be a size/],
    ['bob', { quota: -1 }, /quota: must be a size/],
    ['bob', { expires: '2027-02-30' }, /expires: must be a date/],
    ['bob', { expires: '01/02/2027' }, /expires: must be a date/],
    ['bob', { level: 'gold' }, /level: is not one of/],
    ['bob', { pool: 'defualt' }, /pool: .*Did you mean "default"/],
    ['bob', { port: 8119 }, /port: .*needs allow/],
    ['bob', { port: 8119, allow: [] }, /allow: is empty/],
    ['bob', { port: 8118, allow: '10.0.0.1' }, /is also listen.http/],
  ])('%s with %j is refused', (name, fields, cause) => {
    expect(() => after({ users: [ANN] }, add(name, fields))).toThrow(cause);
  });
});

test("a change to a user of the profile lasts until the profile's own value changes", () => {
  const set = { type: 'set', name: 'ann', fields: { password: 'two', quota: null } };
  const [kept] = after({ users: [ANN] }, set, { users: [{ ...ANN, pool: 'jp' }] }).users;
  expect([kept.password.reveal(), kept.quota, kept.pool]).toEqual(['two', undefined, 'jp']);
  const [changed] = after({ users: [ANN] }, set, { users: [{ ...ANN, quota: '2GB' }] }).users;
  expect([changed.password.reveal(), changed.quota.bytes]).toEqual(['two', 2e9]);
});

test('a removed user of the profile stays removed, and one who is added in their place inherits nothing', () => {
  const removed = [{ users: [ANN] }, { type: 'remove', name: 'ann' }, { users: [ANN] }];
  expect(after(...removed)).toMatchObject({ users: [], needsLogin: true });
  expect(after(...removed, add('ann'), { users: [ANN] }).users[0].quota).toBeUndefined();
});

test('a token outlasts other changes, and differs between clusters', () => {
  const written = profileOf({ users: [ANN] });
  const token = (storedUsers) => tokenOf(withStoredUsers(written, storedUsers).config.users[0]);
  const [storedUsers, other] = [0, 1].map(() => settled({ locked: false, users: [] }, written.users));
  expect(
    token(
      settled(editUsers(storedUsers, written, { type: 'set', name: 'ann', fields: { password: 'x' } }), written.users),
    ),
  ).toBe(token(storedUsers));
  expect(token(other)).not.toBe(token(storedUsers));
});

test('a user whose pool or level has left the profile still loads, and fails closed', () => {
  const { users, notes } = after(
    { pools: { work: {} }, levels: { slow: { idle: '1m' } } },
    add('ann', { pool: 'work', level: 'slow' }),
    {},
  );
  expect([users[0].pool, users[0].level, notes.length]).toEqual(['reject', undefined, 2]);
});

test('an engine that hides client addresses lets allow admit nobody', () => {
  const layout = composeLayout({ network: { subnet: '10.213.7.0/24' }, engine: { hidesClients: true } });
  expect(layout.admitted(['192.168.0.0/16'], { host: '0.0.0.0' })).toEqual([]);
});

const named = (name, more) => ({ users: [{ ...ANN, name }], ...more });
const edit = (type, more) => ({ type, name: 'ann', ...more });

test.each([
  ['a profile user after an added namesake', [add('ann'), 100, edit('remove'), named('ann'), 1], 1],
  ['one in other capitals', [add('ann'), 100, edit('remove'), named('Ann'), 1, named('ann')], 1],
  ['a name that comes back to the profile', [named('ann'), 100, {}, named('ann'), 1], 1],
  ['a user added in place of a removed one', [named('ann'), 100, edit('remove'), add('ann'), 1], 1],
  ['new capitals', [named('rob'), 100, named('Rob'), 1], 101],
  ['new capitals and the old again', [add('rob'), 100, named('Rob'), 10, named('ROB'), named('rob'), 1], 111],
  ['an added user who moves into the profile', [add('ann'), 100, named('ann')], 100],
  ['revoked links', [add('ann'), 100, edit('revoke', { password: 'new' })], 100],
  ['a removal that is undone', [named('ann'), 100, edit('remove'), edit('restore')], 100],
  [
    'a lost users.json',
    [{}, named('ann'), 100, named('ann', { stored: { locked: true, users: [], isBlank: true } })],
    100,
  ],
])('the count after %s', (_, steps, bytes) => expect(after(...steps).used).toEqual([bytes, bytes]));

test('an override is undone alone or with all others, and only where there is a profile to go back to', () => {
  const changed = [named('ann'), edit('set', { fields: { quota: '9GB', enabled: false } })];
  expect(after(...changed, edit('restore', { field: 'quota' })).users).toMatchObject([
    { quota: { bytes: 1e9 }, enabled: false },
  ]);
  expect(after(...changed, edit('restore')).users).toMatchObject([{ quota: { bytes: 1e9 }, enabled: true }]);
  expect(() => after(add('ann'), edit('restore'))).toThrow(/not in the profile/);
});

const SHARED = named('ann', { listen: { share: 8443 } });
const revoke = (password) => edit('revoke', { password });

test.each([
  ['without a share port', [named('ann'), revoke('new')], 'new'],
  ['with one', [SHARED, revoke('new')], 'one'],
  [
    'with one that came after the links',
    [named('ann'), edit('linkPassword'), SHARED, revoke('new'), revoke('next')],
    'new',
  ],
  ['with one that came before any link', [named('ann'), SHARED, revoke('new')], 'one'],
  [
    'once it has been changed',
    [named('ann'), edit('linkPassword'), SHARED, edit('set', { fields: { password: 'two' } }), revoke('new')],
    'two',
  ],
  [
    'once the one that was handed out is back',
    [named('ann'), edit('linkPassword'), SHARED, revoke('new'), edit('restore', { field: 'password' }), revoke('next')],
    'next',
  ],
  ['of a device', [add('ann', { password: null, port: 8119, allow: '10.0.0.1' }), revoke('new')], undefined],
])('the password after revoking %s', (_, steps, password) => {
  expect(after(...steps).users[0].password?.reveal()).toBe(password);
});

test('a rule keeps the name of a user who is gone, and knows one in any capitals', () => {
  const routing = { rules: [{ user: 'ann', to: 'direct' }] };
  for (const steps of [[named('ann', { routing }), edit('remove')], [{ routing }]])
    expect(after(...steps)).toMatchObject({
      routing: { rules: [{ user: ['ann'] }] },
      notes: ['p.yaml:1: routing.rules[0]: names "ann", who is not a user, so it matches nobody'],
    });
  for (const steps of [[named('Ann', { routing })], [{ routing }, add('Ann')]])
    expect(after(...steps)).toMatchObject({ routing: { rules: [{ user: ['Ann'] }] }, notes: [] });
});

test("the login can go once the profile's users are removed, and they then guard no port", () => {
  expect(() => after(named('ann'), { type: 'unlock' })).toThrow(/Remove ann first/);
  const unlocked = [named('ann'), edit('remove'), { type: 'unlock' }];
  expect(after(...unlocked, named('ann')).needsLogin).toBe(false);
  expect(after(...unlocked, edit('restore')).needsLogin).toBe(true);
  expect(after(...unlocked, named('bob')).needsLogin).toBe(true);
  expect(() => after(...unlocked, named('ann', { listen: { socks: '0.0.0.0:1080' } }))).toThrow(/would let anybody/);
});

test.each([
  [{ quota: '1GB/month' }, 1],
  [{ quota: '1GB/day' }, 2],
  [{ quota: '1GB weekly' }, 2],
  [{ rate: '8Mbit' }, 2],
  [{ connections: '5' }, 2],
])('a user with %j is stored as version %i, and read back', async (fields, version) => {
  const dir = await mkdtemp(join(tmpdir(), 'exitpool-users-'));
  onTestFinished(() => rm(dir, { recursive: true }));
  const stored = { locked: true, users: [{ ...newEntry('ann'), fields }] };
  await saveStoredUsers(dir, stored);
  expect(JSON.parse(await readFile(join(dir, 'users.json'), 'utf8')).version).toBe(version);
  expect(await loadStoredUsers(dir, console)).toEqual(stored);
});
