import { expect, test } from 'vitest';
import { Accounts } from '../../src/gateway/metering/accounts.ts';
import { DAY } from '../../src/lib/units.ts';
import { stopsFor } from '../../src/users/access.ts';
import { renewalOf } from '../../src/users/period.ts';
import { newLedger, restoreLedger, takeCounts, takeUnsavedUsage, usedBy } from '../../src/users/usage.ts';
import { userFields } from '../../src/users/user.ts';

const PERIODS = ['daily', 'weekly', 'monthly', 'total'];
const TOKYO = 'Asia/Tokyo';
/** Sunday ends, while March has nine more hours in UTC. */
const MIDNIGHT = Date.parse('2030-04-01T00:00+09:00');

function ledgerOf(zone, store = []) {
  const ledger = newLedger(zone);
  restoreLedger(ledger, new Map(store));
  return ledger;
}
const count = (ledger, down, at) => takeCounts(ledger, { epoch: 'a', users: [{ name: 'ann', up: 0, down }] }, at);
const used = (ledger, at) => PERIODS.map((period) => usedBy(ledger, 'ann', period, at).down);

test.each([
  ['2GB/day', 'daily'],
  ['2 GB a Day', 'daily'],
  ['2GB / week', 'weekly'],
  ['2GB weekly', 'weekly'],
  ['2GB/mo', 'monthly'],
  ['2GB', 'total'],
  ['2GB/hour', undefined],
])('the quota %s is %s', (written, period) => {
  expect(userFields.quota.safeParse(written).data).toEqual(period && { bytes: 2e9, period });
});

test('days and weeks turn in the zone, and months in UTC', () => {
  const ledger = ledgerOf(TOKYO);
  count(ledger, 1, MIDNIGHT - 7 * DAY - 1);
  count(ledger, 11, MIDNIGHT - 7 * DAY);
  count(ledger, 111, MIDNIGHT - 1);
  const reopened = ledgerOf(TOKYO, takeUnsavedUsage(ledger, true));
  expect([used(reopened, MIDNIGHT - 1), used(reopened, MIDNIGHT)]).toEqual([
    [100, 110, 111, 111],
    [0, 0, 111, 111],
  ]);
  expect(PERIODS.map((period) => renewalOf(period, TOKYO, MIDNIGHT))).toEqual([
    MIDNIGHT + DAY,
    MIDNIGHT + 7 * DAY,
    Date.UTC(2030, 3),
    undefined,
  ]);
  expect(used({ ...reopened, timeZone: 'Europe/Berlin' }, MIDNIGHT)).toEqual([100, 110, 111, 111]);
});

test('an account keeps only its last days', () => {
  const ledger = ledgerOf(TOKYO);
  for (let day = 0; day < 40; day++) count(ledger, day + 1, MIDNIGHT + day * DAY);
  expect(Object.keys(ledger.accounts.get('ann').days).length).toBeLessThan(11);
});

test('an account from before daily quotas has its week, but for what came before a reset', () => {
  const bytes = (down) => ({ up: 0, down });
  const store = Object.entries({
    'account:ann': { total: bytes(25), months: { '2030-03': bytes(25) }, serial: 1 },
    'usage:2030-03-29:user:ann': bytes(100),
    'usage:2030-03-30:user:ann': bytes(20),
  }).map(([key, value]) => [key, JSON.stringify(value)]);
  const [ledger, at] = [ledgerOf(undefined, store), Date.parse('2030-03-30T12:00Z')];
  expect(used(ledger, at)).toEqual([20, 25, 25, 25]);
  count(ledger, 1, at);
  expect(used(ledger, at)).toEqual([21, 26, 26, 26]);
});

test("a supervisor that was frozen over midnight cuts nobody off for the old day's bytes", ({ onTestFinished }) => {
  const realNow = Date.now;
  onTestFinished(() => void (Date.now = realNow));
  Date.now = () => MIDNIGHT - 1000;
  const users = [{ name: 'ann', quota: { bytes: 100, period: 'daily' } }];
  const [accounts, ledger] = [new Accounts([]), ledgerOf(TOKYO)];
  accounts.follow({ users, levels: [], pools: [], routing: { timeZone: TOKYO } });
  const { epoch } = accounts.read();
  const poll = () =>
    takeCounts(ledger, accounts.read({ stops: { epoch, at: stopsFor(users, ledger, epoch, Date.now()) } }), Date.now());
  const ann = accounts.named('ann');
  poll();
  ann.add(0, 100);
  const bars = [ann.bar];
  Date.now = () => MIDNIGHT;
  accounts.sweep();
  for (const bytes of [30, 30, 40]) {
    ann.add(0, bytes);
    poll();
    bars.push(ann.bar);
  }
  expect(bars).toEqual(['over_quota', undefined, undefined, 'over_quota']);
});
