import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { readIfPresent } from '../lib/files.ts';
import { fingerprint } from '../lib/hash.ts';
import type { Log } from '../lib/log.ts';
import { newerFormat, setAside } from '../lib/versioned-file.ts';

const FORMAT = 1;
const RESERVED_BYTES = 16 * 1024;

/**
 * A copy of the few values that must outlast a full disk, a damaged store and a lost one. It is written over itself,
 * into room that was taken earlier, and to one file after the other, so a crash can tear only one.
 */
export class UsageBackup {
  readonly #paths: string[];
  readonly #log: Log;

  constructor(stem: string, log: Log) {
    this.#paths = [`${stem}-a.json`, `${stem}-b.json`];
    this.#log = log;
  }

  /** Each copy that is whole. Which is newer, the values have to tell. */
  async load(): Promise<Map<string, string>[]> {
    const copies: Map<string, string>[] = [];
    for (const path of this.#paths) {
      const text = (await readIfPresent(path))?.toString();
      if (text === undefined) continue;
      const { version = 0, sum, values } = parsed(text);
      if (version > FORMAT) throw newerFormat(path, version, FORMAT);
      if (values && sum === fingerprint(values)) copies.push(new Map(values));
      else this.#log.warn(`${path} is damaged; it was set aside as ${await setAside(path)}`);
    }
    return copies;
  }

  async save(values: [string, string][]): Promise<void> {
    const text = JSON.stringify({ version: FORMAT, sum: fingerprint(values), values });
    for (const path of this.#paths) await overwrite(path, Buffer.from(text));
  }
}

async function overwrite(path: string, content: Buffer): Promise<void> {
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

function parsed(text: string): { version?: number; sum?: string; values?: [string, string][] } {
  try {
    return { ...(JSON.parse(text) as object) };
  } catch {
    return {};
  }
}
