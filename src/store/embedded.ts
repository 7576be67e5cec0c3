import { copyFile, open, stat } from 'node:fs/promises';
import { readIfPresent, writeAtomic } from '../base/files.ts';
import type { Log } from '../base/log.ts';
import { decodeText } from '../base/text.ts';
import { newerFormat } from '../base/versioned-file.ts';
import { STORE_FORMAT, type Changes, type Store } from './store.ts';

/** The journal is rewritten once it is this much longer than twice its last rewrite. */
const SLACK_BYTES = 256 * 1024;
const KEYS_PER_LINE = 200;
const HEADER = `{"version":${STORE_FORMAT}}\n`;

/** A journal of JSON lines: the format version, then one line for each save. A crash can only tear the last line. */
export class EmbeddedStore implements Store {
  readonly #log: Log;
  #values = new Map<string, string>();
  /** Absent when the file cannot be appended to as it is. */
  #size?: { now: number; rewritten: number };

  constructor(
    readonly place: string,
    log: Log,
  ) {
    this.#log = log;
  }

  async load(): Promise<Map<string, string>> {
    const bytes = await readIfPresent(this.place);
    const text = bytes ? decodeText(bytes) : HEADER;
    const [header, ...lines] = text.split('\n').filter((line) => line.trim());
    const version = parseLine(header)?.version;
    if (typeof version === 'number' && version > STORE_FORMAT) throw newerFormat(this.place, version, STORE_FORMAT);
    const saves = lines.map(parseLine);
    // A broken line with no line break after it is a save that never finished.
    if (!saves.at(-1) && !text.endsWith('\n')) saves.pop();
    this.#values = new Map();
    this.#size = undefined;
    for (const save of saves) {
      for (const [key, value] of Object.entries(save ?? {}))
        apply(this.#values, key, value === null ? undefined : JSON.stringify(value));
    }
    if (version !== STORE_FORMAT || saves.includes(undefined)) {
      const aside = `${this.place}.damaged-${Date.now()}`;
      await copyFile(this.place, aside);
      this.#log.warn(`${this.place} is damaged; what could be read is in use, and the file was set aside as ${aside}`);
    }
    return new Map(this.#values);
  }

  async save(changes: Changes): Promise<{ wasEmpty: boolean }> {
    const values = this.#values;
    const size = this.#size;
    const before = new Map([...changes.keys()].map((key) => [key, values.get(key)]));
    for (const [key, value] of changes) apply(values, key, value);
    try {
      const intact = size && (await stat(this.place).catch(() => undefined))?.size === size.now;
      if (!intact || size.now > 2 * size.rewritten + SLACK_BYTES) await this.#rewrite();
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
    this.#size = { now: bytes, rewritten: bytes };
  }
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
