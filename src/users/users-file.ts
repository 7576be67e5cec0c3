import { existsSync } from 'node:fs';
import type { Log } from '../lib/log.ts';
import { readVersioned, writeVersioned, type VersionedFile } from '../lib/versioned-file.ts';
import { storedFile } from '../cluster/deploy/stored.ts';
import { userBook, type UserBook } from './stored-users.ts';

/** A file and not the store, since the gateway's plan is made from it while nothing runs. */
function bookFile(dir: string): VersionedFile<UserBook> {
  return { ...storedFile(dir, 'users.json', userBook), spare: true, whenLost: { locked: true, users: [] } };
}

export async function loadUserBook(dir: string, log: Log): Promise<UserBook> {
  return (await readVersioned(bookFile(dir), log)) ?? { locked: false, users: [] };
}

/** A cluster that never had a user has no file. */
export async function saveUserBook(dir: string, book: UserBook): Promise<void> {
  const file = bookFile(dir);
  if (book.locked || existsSync(file.path)) await writeVersioned(file, book);
}
