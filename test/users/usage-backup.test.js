import { readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fingerprint } from '../../src/lib/hash.ts';
import { silentLog } from '../../src/lib/log.ts';
import { restoreUsageBackup, saveUsageBackup } from '../../src/users/usage-backup.ts';
import { newLedger, takeCounts, usedBy } from '../../src/users/usage.ts';
import { scratch } from '../lib/scratch.js';

function save(dir, down) {
  const ledger = { ...newLedger(), loaded: true };
  takeCounts(ledger, { epoch: 'a', users: [{ name: 'ann', up: 0, down }] }, 0);
  return saveUsageBackup(dir, ledger);
}

async function restored(dir) {
  const ledger = newLedger();
  await restoreUsageBackup(dir, ledger, silentLog);
  return usedBy(ledger, 'ann', 'total', 0).down;
}

test('a later save needs no new room on the disk', async () => {
  const dir = await scratch();
  const room = () => stat(join(dir, 'accounts-a.json')).then(({ ino, size }) => ({ ino, size }));
  await save(dir, 1);
  const before = await room();
  await save(dir, 123_456_789);
  expect([await room(), await restored(dir)]).toEqual([before, 123_456_789]);
});

test('a torn copy is passed over, though it is still JSON', async () => {
  const dir = await scratch();
  await save(dir, 1111);
  const path = join(dir, 'accounts-b.json');
  await writeFile(path, (await readFile(path, 'utf8')).replace('1111', '9911').replace('serial\\":1', 'serial\\":2'));
  expect(await restored(dir)).toBe(1111);
});

test('a copy that version 0.1.0 wrote is read', async () => {
  const dir = await scratch();
  const values = [['account:ann', '{"total":{"up":0,"down":7},"months":{},"serial":1}']];
  const text = JSON.stringify({ version: 1, sum: fingerprint(values), values });
  await writeFile(join(dir, 'accounts-a.json'), text.padEnd(16 * 1024));
  expect(await restored(dir)).toBe(7);
});
