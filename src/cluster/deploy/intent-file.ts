/** What should be running, kept so that a restart resumes from it. */
import type { Log } from '../../lib/log.ts';
import { readVersioned, storedFile, writeVersioned } from '../../lib/versioned-file.ts';
import { emptyIntent, type Intent } from '../topology/intent.ts';
import { fromStoredIntent, storedIntentSchema, toStoredIntent } from '../topology/stored-intent.ts';

export async function loadIntent(dir: string, log: Log): Promise<Intent> {
  const stored = await readVersioned(storedFile(dir, 'intent.json', storedIntentSchema), log);
  return stored ? fromStoredIntent(stored) : emptyIntent();
}

export async function saveIntent(dir: string, intent: Intent): Promise<void> {
  await writeVersioned(storedFile(dir, 'intent.json', storedIntentSchema), toStoredIntent(intent));
}
