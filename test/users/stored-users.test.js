import { describe, expect, test } from 'vitest';
import { parseProfile } from '../../src/config/profile/load.ts';
import { settled } from '../../src/users/stored-users.ts';
import { editUsers, withStoredUsers } from '../../src/config/user-layer.ts';
import { composeLayout } from '../../src/cluster/runtime/compose/layout.ts';
import { tokenOf } from '../../src/users/credentials.ts';

const profileOf = (settings) => parseProfile(JSON.stringify(settings), 'p.yaml').profile;
const ANN = { name: 'ann', password: 'one', quota: '1GB' };

/** Steps are profiles that are loaded, and edits. */
function after(...steps) {
  let [storedUsers, written] = [{ locked: false, users: [] }, profileOf({})];
  for (const step of steps)
    storedUsers = step.type
      ? editUsers(storedUsers, written, step)
      : settled(storedUsers, (written = profileOf(step)).users);
  const { config, notes } = withStoredUsers(written, JSON.parse(JSON.stringify(storedUsers)));
  return { ...config, notes };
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
