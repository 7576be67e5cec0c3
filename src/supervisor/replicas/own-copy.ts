import { z } from 'zod';
import { storedFile, type VersionedFile } from '../../lib/versioned-file.ts';
import { entrySchema } from './shared-state.ts';

const ownCopy = z.object({
  id: z.string(),
  hasJoined: z.boolean(),
  /** When it last agreed with Redis, to within a day. */
  at: z.number().default(0),
  entries: z.array(z.tuple([z.string(), entrySchema])).default([]),
  /** The folder's users and rules when it was first used without `store.shared`. Absent once it has joined again. */
  leftWith: z.array(z.tuple([z.string(), z.unknown()])).optional(),
});
export type OwnCopy = z.output<typeof ownCopy>;

/** A replica's copy of the shared state, with which it starts while Redis is away. */
export function ownCopyFile(dir: string): VersionedFile<OwnCopy> {
  return { ...storedFile(dir, 'replica.json', ownCopy), spare: true };
}
