import { open, stat } from 'node:fs/promises';
import { decodeText } from '../../lib/decode.ts';
import { readIfPresent, writeAtomic } from '../../lib/files.ts';
import type { Log } from '../../lib/log.ts';
import { HOUR } from '../../lib/units.ts';
import { newerFormat, setAside, spareOf } from '../../lib/versioned-file.ts';
import { STORE_FORMAT, type Changes, type Store } from './store.ts';

export const STORE_FILE = 'store.jsonl';

/** The journal is rewritten once it is this much longer than twice its last rewrite. */
const SLACK_BYTES = 256 * 1024;
/** And this often, as each rewrite also renews the spare copy. */
const REWRITE_EVERY_MS = HOUR;
const KEYS_PER_LINE = 200;
const HEADER = `{"version":${STORE_FORMAT}}\n`;

/** A journal of JSON lines: the format version, then one line for each save. A crash can only tear the last line. */
export class EmbeddedStore implements Store {
  readonly #log: Log;
  #values = new Map<string, string>();
  /** Absent when the file cannot be appended to as it is. */
  #size?: { now: number; rewritten: number; at: number };

  constructor(
    readonly place: string,
    log: Log,
  ) {
    this.#log = log;
  }

  async load(): Promise<Map<string, string>> {
    const { saves, isDamaged } = await readJournal(this.place);
    if (isDamaged) {
      // The journal began as the spare copy, so whatever of it can be read is at least as new.
      saves.unshift(...(await readJournal(spareOf(this.place))).saves);
      const aside = await setAside(this.place, { keep: true });
      this.#log.warn(
        `${this.place} is damaged; it was set aside as ${aside}, and what could be read of it and its spare copy is in use`,
      );
    }
    this.#values = new Map();
    this.#size = undefined;
    for (const save of saves) {
      for (const [key, value] of Object.entries(save))
        apply(this.#values, key, value === null ? undefined : JSON.stringify(value));
    }
    return new Map(this.#values);
  }

  async save(changes: Changes): Promise<{ wasEmpty: boolean }> {
    const values = this.#values;
    const size = this.#size;
    const before = new Map([...changes.keys()].map((key) => [key, values.get(key)]));
    for (const [key, value] of changes) apply(values, key, value);
    try {
      // A file that cannot be looked at is written anew.
      const intact = size && (await stat(this.place).catch(() => undefined))?.size === size.now;
      const isDue =
        intact && (size.now > 2 * size.rewritten + SLACK_BYTES || performance.now() - size.at > REWRITE_EVERY_MS);
      if (!intact || isDue) await this.#rewrite();
      else if (changes.size > 0) size.now += await this.#append(lineOf([...changes]));
    } catch (error) {
      for (const [key, value] of before) apply(values, key, value);
      throw error;
    }
    // A file that has vanished is written again from memory, so nothing is ever lost.
    return { wasEmpty: false };
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  async #append(line: string): Promise<number> {
    const file = await open(this.place, 'a');
    try {
      await file.appendFile(line);
      await file.datasync();
    } finally {
      await file.close();
    }
    return Buffer.byteLength(line);
  }

  async #rewrite(): Promise<void> {
    const entries = [...this.#values];
    let text = HEADER;
    for (let first = 0; first < entries.length; first += KEYS_PER_LINE)
      text += lineOf(entries.slice(first, first + KEYS_PER_LINE));
    await writeAtomic(this.place, text);
    const bytes = Buffer.byteLength(text);
    this.#size = { now: bytes, rewritten: bytes, at: performance.now() };
    // The save itself is done, and must not fail for want of room for its copy.
    await writeAtomic(spareOf(this.place), text).catch(() => {});
  }
}

async function readJournal(path: string): Promise<{ saves: Record<string, unknown>[]; isDamaged: boolean }> {
  const bytes = await readIfPresent(path);
  const text = bytes ? decodeText(bytes) : HEADER;
  const [header, ...lines] = text.split('\n').filter((line) => line.trim());
  const version = parseLine(header)?.version;
  if (typeof version === 'number' && version > STORE_FORMAT) throw newerFormat(path, version, STORE_FORMAT);
  const saves = lines.map(parseLine);
  // A broken line with no line break after it is a save that never finished.
  if (!saves.at(-1) && !text.endsWith('\n')) saves.pop();
  return {
    saves: saves.filter((save) => save !== undefined),
    isDamaged: version !== STORE_FORMAT || saves.includes(undefined),
  };
}

function apply(values: Map<string, string>, key: string, value: string | undefined): void {
  if (value === undefined) values.delete(key);
  else values.set(key, value);
}

function lineOf(entries: [string, string | undefined][]): string {
  return `{${entries.map(([key, value]) => `${JSON.stringify(key)}:${value ?? null}`).join(',')}}\n`;
}

function parseLine(line = ''): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(line);
    return typeof value === 'object' && value !== null && !Array.isArray(value)
      ? (value as Record<string, unknown>)
      : undefined;
  } catch {
    return undefined;
  }
}
