import { constants, link, open, rename } from 'node:fs/promises';
import { join } from 'node:path';
import type { z } from 'zod';
import { decodeText } from './decode.ts';
import { ExitpoolError } from './errors.ts';
import { readIfPresent, writeAtomic } from './files.ts';
import type { Log } from './log.ts';

/** A JSON file that states its format version. Whatever exitpool remembers is in one of these, or in the store. */
export interface VersionedFile<T> {
  path: string;
  version: number;
  /** The earliest version that the schema reads too. */
  oldest?: number;
  /** What does not fit it is damaged. */
  schema: z.ZodType<T>;
  /** For what cannot be made again: a second copy is kept, which stands in when the first is damaged. */
  spare?: boolean;
  /** What to go on with when no copy can be read, if starting afresh would not be safe. */
  whenLost?: T & object;
  /**
   * For what must be saved on a full disk: it is written over itself, into room that was taken earlier.
   * A crash can tear it, so its schema has to notice that.
   */
  inPlace?: boolean;
}

export function storedFile<T>(dir: string, name: string, schema: z.ZodType<T>): VersionedFile<T> {
  return { path: join(dir, name), version: 1, schema };
}

const RESERVED_BYTES = 16 * 1024;
const DAMAGED = Symbol('damaged');

/** Gives undefined for a missing file. A damaged one is set aside and named; one from a newer exitpool is refused. */
export async function readVersioned<T>(file: VersionedFile<T>, log: Log): Promise<T | undefined> {
  const found = await readCopy(file, file.path);
  if (found !== DAMAGED) return found;
  const spare = file.spare ? await readCopy(file, spareOf(file.path)) : undefined;
  const isSound = spare !== undefined && spare !== DAMAGED;
  const standIn = isSound ? spare : file.whenLost;
  // With a stand-in the name is never left empty: a missing file means that its owner has deleted it.
  const aside = await setAside(file.path, { keep: standIn !== undefined });
  log.warn(`${file.path} is damaged; it was set aside as ${aside}${isSound ? ', and its spare copy is in use' : ''}`);
  if (spare === DAMAGED)
    log.warn(`${spareOf(file.path)} is damaged too; it was set aside as ${await setAside(spareOf(file.path))}`);
  // On a full disk this fails, and the next reading stands in again.
  if (standIn) await writeVersioned(file as VersionedFile<object>, standIn).catch(() => {});
  return standIn;
}

export async function writeVersioned<T extends object>(file: VersionedFile<T>, data: T): Promise<void> {
  const text = JSON.stringify({ version: file.version, ...data }) + '\n';
  if (file.inPlace) return writeInPlace(file.path, Buffer.from(text));
  // Writing nothing new must not fail on a full disk.
  for (const path of file.spare ? [spareOf(file.path), file.path] : [file.path])
    if ((await readIfPresent(path))?.toString() !== text) await writeAtomic(path, text);
}

async function writeInPlace(path: string, content: Buffer): Promise<void> {
  const file = await open(path, constants.O_WRONLY | constants.O_CREAT, 0o600);
  try {
    const { size } = await file.stat();
    const room = content.length <= size ? size : Math.max(RESERVED_BYTES, 2 * content.length);
    await file.writeFile(Buffer.concat([content, Buffer.alloc(room - content.length, ' ')]));
    await file.datasync();
  } finally {
    await file.close();
  }
}

export function spareOf(path: string): string {
  return `${path}.spare`;
}

/** Gives a damaged file another name, which takes no room on the disk. With `keep` it has both until it is replaced. */
export async function setAside(path: string, { keep = false } = {}): Promise<string> {
  const aside = `${path}.damaged-${Date.now()}`;
  // Some file systems have no hard links.
  await (keep ? link(path, aside).catch(() => rename(path, aside)) : rename(path, aside));
  return aside;
}

export function newerFormat(place: string, found: number, known: number): ExitpoolError {
  return new ExitpoolError(
    'bad_input',
    `${place} was written by a newer exitpool (format ${found}; this one reads up to ${known}). Upgrade exitpool.`,
  );
}

async function readCopy<T>(file: VersionedFile<T>, path: string): Promise<T | typeof DAMAGED | undefined> {
  const bytes = await readIfPresent(path);
  if (!bytes) return undefined;
  let found: unknown;
  try {
    // The geo data's notes began without a version.
    const { version = 1, ...data } = JSON.parse(decodeText(bytes)) as { version?: unknown };
    found = version;
    if (typeof version === 'number' && version >= (file.oldest ?? file.version) && version <= file.version)
      return file.schema.parse(data);
  } catch {
    // The parser's message may quote secrets, so it is not passed on.
  }
  if (typeof found === 'number' && found > file.version) throw newerFormat(path, found, file.version);
  return DAMAGED;
}
