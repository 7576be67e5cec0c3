import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DAY } from '../../src/lib/units.ts';
import { addToDay, newLedger, restoreLedger, takeCounts, takeUnsavedUsage, usedBy } from '../../src/users/usage.ts';
import { barOf, stopsFor } from '../../src/users/access.ts';

const NEW_YEARS_EVE = Date.UTC(2030, 11, 31, 23);
const counts = (epoch, down) => ({ epoch, users: [{ name: 'ann', up: 0, down }] });

function reopened(store = new Map(), ledger = newLedger()) {
  restoreLedger(ledger, store);
  return ledger;
}

function save(ledger, store) {
  for (const [key, value] of takeUnsavedUsage(ledger, false)) {
    if (value) store.set(key, value);
    else store.delete(key);
  }
}

test('whatever restarts when, no byte counts twice, and only what a dead gateway had not had saved is lost', () => {
  const step = fc.oneof(fc.nat(1000), fc.constantFrom('read', 'save', 'supervisor dies', 'gateway dies'));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 60 }), (steps) => {
      const store = new Map();
      let [ledger, epoch, count, moved, mayBeLost, saved] = [reopened(), 0, 0, 0, 0, 0];
      for (const each of steps) {
        if (typeof each === 'number') [count, moved] = [count + each, moved + each];
        if (each === 'read' || each === 'save') takeCounts(ledger, counts(`${epoch}`, count), 0);
        if (each === 'save') saved = (save(ledger, store), count);
        if (each === 'supervisor dies') ledger = reopened(store);
        if (each === 'gateway dies') [epoch, mayBeLost, count, saved] = [epoch + 1, mayBeLost + count - saved, 0, 0];
      }
      takeCounts(ledger, counts(`${epoch}`, count), 0);
      const { down } = usedBy(ledger, 'ann', 'total', 0);
      expect(down).toBeLessThanOrEqual(moved);
      expect(down).toBeGreaterThanOrEqual(moved - mayBeLost);
    }),
    { seed: 7, numRuns: 500 },
  );
});

test('a monthly quota starts again with the month, and a total one does not', () => {
  const ledger = reopened();
  takeCounts(ledger, counts('a', 100), NEW_YEARS_EVE);
  const barAt = (period, now) => barOf({ name: 'ann', enabled: true, quota: { bytes: 100, period } }, ledger, now);
  expect([barAt('monthly', NEW_YEARS_EVE), barAt('monthly', NEW_YEARS_EVE + DAY)]).toEqual(['over_quota', undefined]);
  expect(barAt('total', NEW_YEARS_EVE + DAY)).toBe('over_quota');
  const users = [{ name: 'ann', quota: { bytes: 100, period: 'monthly' } }];
  expect(stopsFor(users, ledger, 'a', NEW_YEARS_EVE + DAY)).toEqual([['ann', 200]]);
  expect(stopsFor(users, ledger, 'another gateway', NEW_YEARS_EVE)).toEqual([['ann', 0]]);
});

test('while the store is unread a barred user stays barred, and what is moved meanwhile is added afterwards', () => {
  const [store, first] = [new Map(), reopened()];
  takeCounts(first, counts('a', 100), 0);
  addToDay(first, 'subscription', 'my: provider', { up: 1, down: 2 }, 0);
  save(first, store);
  const ledger = newLedger();
  takeCounts(ledger, counts('a', 150), 0);
  addToDay(ledger, 'subscription', 'my: provider', { up: 1, down: 2 }, 0);
  expect(barOf({ name: 'ann', enabled: true, quota: { bytes: 1 } }, ledger, 0, 'over_quota')).toBe('over_quota');
  takeCounts(reopened(store, ledger), counts('a', 150), 0);
  expect(usedBy(ledger, 'ann', 'total', 0).down).toBe(150);
  expect(ledger.days.get('1970-01-01:subscription:my: provider')).toMatchObject({ up: 2, down: 4 });
});

test('old days leave the store, but not because the clock was once far ahead', () => {
  const [store, ledger] = [new Map(), reopened()];
  const move = (day) => addToDay(ledger, 'direct', 'direct', { up: 1, down: 1 }, day * DAY);
  for (const day of [0, 1, 5000, 2]) move(day);
  expect(ledger.days.size).toBe(4);
  for (let day = 3; day < 200; day++) save((move(day), ledger), store);
  expect([store.size, [...store.keys()].sort()[0]]).toEqual([94, 'usage:1970-04-18:direct:direct']);
});
