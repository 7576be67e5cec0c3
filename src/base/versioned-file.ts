import { rename } from 'node:fs/promises';
import { ExitpoolError } from './errors.ts';
import { readIfPresent, writeAtomic } from './files.ts';
import type { Log } from './log.ts';

/** A JSON file of ours that states its format version. */
export interface VersionedFile<T> {
  path: string;
  version: number;
  /** Returns the content, or throws when it is not what we wrote. */
  parse(data: unknown): T;
}

/** Gives undefined for a missing file. A damaged one is set aside and named; one from a newer exitpool is refused. */
export async function readVersioned<T>(file: VersionedFile<T>, log: Log): Promise<T | undefined> {
  const bytes = await readIfPresent(file.path);
  if (!bytes) return undefined;
  let found: unknown;
  try {
    const { version, ...data } = JSON.parse(bytes.toString()) as { version?: unknown };
    found = version;
    if (version === file.version) return file.parse(data);
  } catch {
    // Set aside below. The parser's message may quote secrets, so it is not passed on.
  }
  if (typeof found === 'number' && found > file.version) throw newerFormat(file.path, found, file.version);
  const aside = `${file.path}.damaged-${Date.now()}`;
  await rename(file.path, aside);
  log.warn(`${file.path} is damaged; it was set aside as ${aside}`);
  return undefined;
}

export async function writeVersioned<T extends object>(file: VersionedFile<T>, data: T): Promise<void> {
  await writeAtomic(file.path, JSON.stringify({ version: file.version, ...data }) + '\n');
}

export function newerFormat(place: string, found: number, known: number): ExitpoolError {
  return new ExitpoolError(
    'bad_input',
    `${place} was written by a newer exitpool (format ${found}; this one reads up to ${known}). Upgrade exitpool.`,
  );
}
