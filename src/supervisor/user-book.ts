import { isDeepStrictEqual } from 'node:util';
import type { Log } from '../base/log.ts';
import { readVersioned, writeVersioned, type VersionedFile } from '../base/versioned-file.ts';
import { storedFile } from '../deploy/stored.ts';
import { userBook, type UserBook } from '../profile/user-book.ts';

/** A file and not the store, since the entry's config is made from it while nothing runs. */
function bookFile(dir: string): VersionedFile<UserBook> {
  return storedFile(dir, 'users.json', userBook);
}

export async function loadUserBook(dir: string, log: Log): Promise<UserBook> {
  return (await readVersioned(bookFile(dir), log)) ?? { locked: false, users: [] };
}

/** Writes only what differs from the file, so a cluster that never had a user has none. */
export async function saveUserBook(dir: string, book: UserBook, log: Log): Promise<void> {
  if (!isDeepStrictEqual(book, await loadUserBook(dir, log))) await writeVersioned(bookFile(dir), book);
}
