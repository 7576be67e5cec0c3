import { readdirSync, readFileSync, realpathSync, statSync, type Stats } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { decodeText, NOT_TEXT } from '../../lib/decode.ts';
import { ExitpoolError, systemCode } from '../../lib/errors.ts';
import { formatSize } from '../../lib/units.ts';
import { LIST_NAME, LIST_NAME_RULE, parseList, type SourceList } from './source.ts';

export const PACKED_ENDING = '.lists.json';

const MAX_FILES = 20_000;
const MAX_FOLDER_BYTES = 32 * 2 ** 20;
/** What version control, editors and file managers leave in a folder. */
const CLUTTER = /^\.|~$|^(thumbs\.db|desktop\.ini|__macosx)$/i;
const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file or folder',
  ENOTDIR: 'it is not a folder',
  EACCES: 'permission denied',
};

/** The lists of a folder and its subfolders, by lower-case name. */
export function readFolder(folder: string): Map<string, SourceList> {
  return new Map(Array.from(textsIn(folder), ({ name, text, path }) => [name, parseList(text, path)]));
}

/** A folder as one file, for where there are no folders. */
export function packFolder(folder: string): string {
  return JSON.stringify({ version: 1, lists: Array.from(textsIn(folder), ({ name, text }) => [name, text]) });
}

export function readPacked(path: string): Map<string, SourceList> {
  // Its line breaks are escaped.
  const json = decodeText(readFileUpTo(path, 2 * MAX_FOLDER_BYTES));
  const schema = z.object({ version: z.literal(1), lists: z.array(z.tuple([z.string(), z.string()])) });
  let lists: [string, string][];
  try {
    ({ lists } = schema.parse(JSON.parse(json)));
  } catch {
    throw new ExitpoolError('bad_input', `${path}: is not a folder of lists as this version's \`generate\` packs it`);
  }
  return new Map(lists.map(([name, text]) => [name, parseList(text, `${path}/${name}`)]));
}

function* textsIn(folder: string): Generator<{ name: string; text: string; path: string }> {
  const paths = new Map<string, string>();
  let bytes = 0;
  for (const { path, file, stats } of filesUnder(folder, new Set())) {
    const refusal = (cause: string): Error => new ExitpoolError('bad_input', `${path}: ${cause}`);
    // Windows editors add the ending unasked.
    const name = file.toLowerCase().replace(/\.txt$/, '');
    if (!LIST_NAME.test(name)) throw refusal(`this file's name cannot name a list: ${LIST_NAME_RULE}`);
    if (paths.has(name)) throw refusal(`the list "${name}" is also in ${paths.get(name)}`);
    if (paths.set(name, path).size > MAX_FILES) throw refusal(`a folder may hold up to ${MAX_FILES} lists`);
    bytes += stats.size;
    if (bytes > MAX_FOLDER_BYTES) throw refusal(`a folder may hold up to ${formatSize(MAX_FOLDER_BYTES)} of lists`);
    const text = decodeText(reading(path, () => readFileSync(path)));
    if (text.includes('\0')) throw refusal(NOT_TEXT);
    yield { name, text, path };
  }
}

/** Text that changes when a file, or any list in a folder, does. */
export function stampOf(path: string): string {
  const mark = ({ ino, size, ctimeMs }: Stats): string => `${ino} ${size} ${ctimeMs}`;
  try {
    const found = statSync(path);
    return found.isDirectory()
      ? [...filesUnder(path, new Set())].map((each) => `${each.path} ${mark(each.stats)}`).join()
      : mark(found);
  } catch {
    // Whoever reads it says what is wrong.
    return '';
  }
}

function* filesUnder(folder: string, seen: Set<string>): Generator<{ path: string; file: string; stats: Stats }> {
  const real = reading(folder, () => realpathSync(folder));
  if (seen.has(real)) return;
  seen.add(real);
  for (const file of reading(folder, () => readdirSync(folder)).sort()) {
    if (CLUTTER.test(file)) continue;
    const path = join(folder, file);
    const found = reading(path, () => statSync(path));
    if (found.isDirectory()) yield* filesUnder(path, seen);
    else if (found.isFile()) yield { path, file, stats: found };
  }
}

export function readFileUpTo(path: string, maxBytes: number): Buffer {
  const found = reading(path, () => statSync(path));
  if (!found.isFile()) throw new ExitpoolError('bad_input', `${path} is not a file`);
  if (found.size > maxBytes)
    throw new ExitpoolError('bad_input', `${path} is larger than the limit of ${formatSize(maxBytes)}`);
  return reading(path, () => readFileSync(path));
}

/** Words a system error for the user. */
export function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    const code = systemCode(error) ?? 'unknown error';
    throw new ExitpoolError('bad_input', `cannot read ${path}: ${CAUSES[code] ?? code}`);
  }
}
