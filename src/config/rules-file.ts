import { z } from 'zod';
import type { Log } from '../lib/log.ts';
import { readVersioned, storedFile, writeVersioned, type VersionedFile } from '../lib/versioned-file.ts';
import { addedRule, type AddedRule } from './added-rules.ts';

/** A file and not the store, since `route` and `generate` read it while nothing runs. */
function rulesFile(dir: string): VersionedFile<{ rules: AddedRule[] }> {
  return { ...storedFile(dir, 'rules.json', z.object({ rules: z.array(addedRule) })), spare: true };
}

export async function loadAddedRules(dir: string, log: Log): Promise<AddedRule[]> {
  return (await readVersioned(rulesFile(dir), log))?.rules ?? [];
}

export async function saveAddedRules(dir: string, rules: AddedRule[]): Promise<void> {
  await writeVersioned(rulesFile(dir), { rules });
}
