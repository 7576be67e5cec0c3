import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readRetryAfter } from '../../src/gateway/feedback/retry-after.ts';
import { objectionTo, poolNamesOf, readLogin, readOpenLogin } from '../../src/users/login.ts';

const USERS = ['bot', 'bot-eu', 'bot-country-de', 'ann', 'ann-session'];
const POOLS = poolNamesOf(['default', 'EU', 'eu-west', 'cc-session']);
const read = (text) => readLogin(text, (name) => USERS.includes(name), POOLS);
const UUID = 'abcdefab-cafe-4bad-beef-0123456789ab';

test.each([
  ['bot-country-de', { name: 'bot-country-de' }],
  ['bot-country-de-session-1', { name: 'bot-country-de', session: '1' }],
  ['bot-eu-cc-UK', { name: 'bot-eu', country: 'gb' }],
  ['ann-session-5', { name: 'ann', session: '5' }],
  ['bot-pool-eu-west-sessid-a', { name: 'bot', pool: 'eu-west', session: 'a' }],
  ['bot-pool-cc-session-cc-us', { name: 'bot', pool: 'cc-session', country: 'us' }],
  [`bot-session-${UUID}-sesstime-5`, { name: 'bot', session: UUID, lifetimeMs: 300_000 }],
  ['bot-session-my-job', { name: 'bot', session: 'my-job' }],
  ['bot-session-pool-country-us', { name: 'bot', session: 'pool', country: 'us' }],
  ['bob-country-us', undefined],
  ['bots', undefined],
])('%s is read', (text, login) => expect(read(text)).toEqual(login));

test.each([
  ['bot-country-usa', /country must be a code of two letters.*"usa"/],
  ['bot-cc', /cc must be .* empty/],
  ['bot-session-', /session must be .* empty/],
  ['bot-session-country-us', /session must be .* empty/],
  ['bot-session-a b', /session must be/],
  [`bot-session-${'x'.repeat(65)}`, /session must be up to 64/],
  ['bot-session-1-contry-us', /no part "contry"/],
  ['bot-session-worker-eu-one', /no part "eu".* with _/],
  ['bot-lifetime-0', /lifetime must be .* 1 to 10080, not "0"/],
  ['bot-sesstime-1e3', /sesstime must be/],
  ['bot-cc-us-country-de', /country twice/],
  ['bot-', /no part ""/],
  ['bot-pool-direct', /"direct" cannot be asked for/],
  ['bot-pool-us-east-cc-us', /"us-east" does not exist/],
  [`bot-${'cc-'.repeat(9000)}`, /over 255/],
])('a malformed part is named (%#)', (text, why) =>
  expect(objectionTo(read(text), undefined, POOLS)).toEqual({
    cause: 'bad_login',
    message: expect.stringMatching(why),
  }),
);

test.each([
  ['my-app', { name: 'my-app' }],
  ['pool-user', { name: 'pool-user' }],
  ['my-app-country-us', { name: 'my-app', country: 'us' }],
  ['session-1-cc-us', { name: '', session: '1', country: 'us' }],
])('without users, %s is read', (text, login) => expect(readOpenLogin(text, POOLS)).toEqual(login));

test.each([
  ...['john-doe', 'my-app-1', 'ann-county-hr@example.com', 'orange-county-news', 'country-club', 'my-sessions'],
  ...['my-tool-eu', 'john-poole-1', 'ac-dc', 'hit-counter-de', 'lifeline-5'],
])('without users, %s is a name', (name) => expect(readOpenLogin(name, POOLS)).toEqual({ name }));

test.each([
  ['x-contry-de', 'contry'],
  ['Coutnry-DE', 'Coutnry'],
  ['my-app-countri-de-session-1', 'countri'],
  ['x-sesion-1-cc-de', 'sesion'],
  ['x-sessions-abc', 'sessions'],
  ['x-pol-eu-west', 'pol'],
  ['x-livetime-5', 'livetime'],
  ['session-1-contry-de', 'contry'],
  ['country-de-city-berlin', 'city'],
])('without users, %s is refused', (text, word) =>
  expect(readOpenLogin(text, POOLS).fault).toContain(`no part "${word}"`),
);

test('the parts count in any order and spelling', () => {
  const part = (keys, values, key, toValue) =>
    fc
      .tuple(fc.mixedCase(fc.constantFrom(...keys)), values)
      .map(([word, value]) => [`-${word}-${value}`, key, toValue(value)]);
  const parts = fc
    .tuple(
      part(['country', 'cc'], fc.mixedCase(fc.constantFrom('us', 'jp', 'cc')), 'country', (code) => code.toLowerCase()),
      part(['pool'], fc.constantFrom(...POOLS.keys()), 'pool', (name) => POOLS.get(name)),
      part(['session', 'sessid'], fc.oneof(fc.uuid(), fc.stringMatching(/^\d\w{0,63}$/)), 'session', String),
      part(['lifetime', 'sesstime'], fc.integer({ min: 1, max: 10_080 }), 'lifetimeMs', (minutes) => minutes * 60_000),
    )
    .chain((all) => fc.shuffledSubarray(all));
  const check = (name, chosen) => {
    const text = name + chosen.map(([written]) => written).join('');
    const login = { name, ...Object.fromEntries(chosen.map(([, key, value]) => [key, value])) };
    expect([read(text), readOpenLogin(text, POOLS)]).toEqual([login, login]);
  };
  fc.assert(fc.property(fc.constantFrom('bot', 'bot-eu'), parts, check), { seed: 1, numRuns: 500 });
});

test('whatever follows a name, the login is theirs or has a fault of one line', () => {
  const word = fc.oneof(
    fc.constantFrom('cc', 'pool', 'session', 'lifetime', 'us', 'eu', ''),
    fc.string({ unit: 'binary' }),
  );
  const check = (words) => {
    const login = read(['ann', 'x', ...words].join('-').replace('-x', ''));
    expect(login.name).toMatch(/^ann/);
    expect(objectionTo(login, 'EU', POOLS)?.message ?? '').not.toMatch(/\p{Cc}/u);
  };
  fc.assert(fc.property(fc.array(word), check), { seed: 1, numRuns: 1000 });
});

test('a Retry-After is seconds or a date, and counts for up to an hour', () => {
  expect(['120', 2.5, '0', '99999999'].map(readRetryAfter)).toEqual([120_000, 2500, 0, 3_600_000]);
  expect(readRetryAfter(new Date(Date.now() + 90_000).toUTCString())).toSatisfy((ms) => ms > 60_000 && ms <= 90_000);
  expect(readRetryAfter('Sun Nov  6 08:49:37 1994')).toBe(0);
  expect(['', 'soon', '-5', 'page 12'].map(readRetryAfter)).toEqual(Array(4).fill(undefined));
});
