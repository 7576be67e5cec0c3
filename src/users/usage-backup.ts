/** A copy of the users' counts that outlasts a full disk, a damaged store and a lost one. */
import { z } from 'zod';
import { fingerprint } from '../lib/hash.ts';
import type { Log } from '../lib/log.ts';
import { readVersioned, storedFile, writeVersioned, type VersionedFile } from '../lib/versioned-file.ts';
import { restoreLedger, type Ledger } from './usage.ts';

const backup = z
  .object({ sum: z.string(), values: z.array(z.tuple([z.string(), z.string()])) })
  .refine(({ sum, values }) => sum === fingerprint(values));

/** One is written after the other, so a crash can tear only one. */
function backupFiles(dir: string): VersionedFile<z.output<typeof backup>>[] {
  return ['accounts-a.json', 'accounts-b.json'].map((name) => ({ ...storedFile(dir, name, backup), inPlace: true }));
}

/** Takes in each copy that is whole. The accounts' serials tell which is newer. */
export async function restoreUsageBackup(dir: string, ledger: Ledger, log: Log): Promise<void> {
  for (const file of backupFiles(dir)) {
    const copy = await readVersioned(file, log);
    if (copy) restoreLedger(ledger, new Map(copy.values));
  }
}

export async function saveUsageBackup(dir: string, { accounts }: Ledger): Promise<void> {
  const values = accounts.asStored();
  const copy = { sum: fingerprint(values), values };
  for (const file of backupFiles(dir)) await writeVersioned(file, copy);
}
