/** Brings one rule set up to date. Only content that reads as a rule set ever replaces the last good copy. */
import { join } from 'node:path';
import { z } from 'zod';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { readIfPresent, writeAtomic } from '../../lib/files.ts';
import { fingerprint, sha256 } from '../../lib/hash.ts';
import { download } from '../../lib/net/download.ts';
import { tryRoutes, type FetchOptions } from '../../lib/net/route.ts';
import type { Secret } from '../../lib/secret.ts';
import { inSlices } from '../../lib/slices.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import { readVersioned, storedFile, writeVersioned } from '../../lib/versioned-file.ts';
import { readFileUpTo } from '../lists/folder.ts';
import { readContent, sizeOf } from './content.ts';
import type { Line } from './lines.ts';
import { readSet, type Behavior, type SetReading } from './read.ts';

/** It has one of `url`, `file` and `items`. */
export interface SetSource {
  url?: Secret;
  file?: string;
  items?: readonly string[];
  headers?: Readonly<Record<string, Secret>>;
  behavior?: Behavior;
  /** In milliseconds. */
  refresh: number;
}

interface Copy extends SetReading {
  /** Of the content. A large set is not read again while this and its behavior are the same. */
  digest: string;
  behavior?: Behavior;
}

export interface LoadedSet {
  /** Absent while the set has never been had. */
  copy?: Copy;
  /** Why the latest try failed. */
  error?: string;
  dueAt?: number;
}

export interface SetOptions extends FetchOptions {
  /** For each way of fetching. */
  timeoutMs?: number;
}

/** The latest try at a download, noted beside the copy. `digest` is that of the copy that it left. */
const attemptSchema = z.object({ at: z.number(), error: z.string(), etag: z.string(), digest: z.string() }).partial();
type Attempt = z.output<typeof attemptSchema>;

const MAX_BYTES = 32 * 2 ** 20;
const TIMEOUT = 20 * SECOND;
const RETRY_WITH_COPY = 5 * MINUTE;
const RETRY_WITHOUT_COPY = MINUTE / 2;
const NOT_MODIFIED = 304;

/** Throws for a file that cannot be used and never could. */
export async function loadSet(source: SetSource, options: SetOptions, before?: Copy): Promise<LoadedSet> {
  const { url, file = '', items, behavior } = source;
  const known = before?.behavior === behavior ? before : undefined;
  if (items) {
    const digest = fingerprint(items);
    const lines = items.map((item, index): Line => [index + 1, item.trim()]);
    return {
      copy: known?.digest === digest ? known : { ...(await inSlices(readSet(lines, behavior))), digest, behavior },
    };
  }
  // Named by a hash, so the copy survives a rename and its name holds no token.
  const store = new Store(source, options, fingerprint(url?.reveal() ?? file, headersOf(source)), known);
  return url ? fromUrl(url.reveal(), source, options, store) : fromFile(file, source, store);
}

/** The last good copy of one set. */
class Store {
  readonly note;
  readonly #path: string;

  constructor(
    private readonly source: SetSource,
    private readonly options: SetOptions,
    name: string,
    private known?: Copy,
  ) {
    const folder = join(options.dir, 'rule-sets');
    this.#path = join(folder, `${name}.txt`);
    this.note = storedFile(folder, `${name}.json`, attemptSchema);
  }

  async read(bytes: Buffer): Promise<Copy> {
    const { behavior } = this.source;
    const digest = sha256(bytes);
    if (this.known?.digest === digest) return this.known;
    return (this.known = { ...(await inSlices(readContent(bytes, behavior))), digest, behavior });
  }

  /** A copy that is damaged is only fetched again. */
  async kept(): Promise<Copy | undefined> {
    const bytes = await readIfPresent(this.#path).catch(() => undefined);
    return bytes && this.read(bytes).catch(() => undefined);
  }

  async keep(bytes: Buffer): Promise<void> {
    try {
      if (!(await readIfPresent(this.#path))?.equals(bytes)) await writeAtomic(this.#path, bytes);
    } catch (error) {
      this.options.log.warn(`cannot keep a copy of a rule set: ${messageOf(error)}`);
    }
  }
}

async function fromFile(path: string, { refresh }: SetSource, store: Store): Promise<LoadedSet> {
  try {
    const bytes = readFileUpTo(path, MAX_BYTES);
    const copy = await store.read(bytes);
    await store.keep(bytes);
    return { copy, dueAt: Date.now() + refresh };
  } catch (error) {
    const copy = await store.kept();
    if (!copy) throw new ExitpoolError('bad_input', messageOf(error));
    return { copy, error: messageOf(error), dueAt: Date.now() + Math.min(refresh, RETRY_WITH_COPY) };
  }
}

async function fromUrl(url: string, source: SetSource, options: SetOptions, store: Store): Promise<LoadedSet> {
  let copy = await store.kept();
  const noted = await readVersioned(store.note, options.log).catch(() => undefined);
  let attempt: Attempt = noted && noted.digest === copy?.digest ? noted : {};
  const dueAt = ({ at, error }: Attempt): number => {
    const retry = error ? (copy ? RETRY_WITH_COPY : RETRY_WITHOUT_COPY) : Infinity;
    // A time in the future means that the clock was set back.
    return at === undefined || at > Date.now() ? Date.now() : at + Math.min(source.refresh, retry);
  };
  const wanted = { never: false, missing: !copy, due: dueAt(attempt) <= Date.now(), all: true };
  if (wanted[options.fetch]) {
    let { etag } = attempt;
    let error: string | undefined;
    try {
      ({ copy, etag } = await fetchSet(url, source, options, store, copy && { copy, etag }));
    } catch (failure) {
      options.signal?.throwIfAborted();
      error = messageOf(failure);
    }
    attempt = { at: Date.now(), error, etag, digest: copy?.digest };
    await writeVersioned(store.note, attempt).catch((failure: unknown) =>
      options.log.warn(`cannot note when a rule set was fetched: ${messageOf(failure)}`),
    );
  }
  return { copy, error: attempt.error, dueAt: dueAt(attempt) };
}

interface Fetched {
  copy: Copy;
  etag?: string;
}

function fetchSet(url: string, source: SetSource, options: SetOptions, store: Store, kept?: Fetched): Promise<Fetched> {
  const { signal, timeoutMs = TIMEOUT } = options;
  const headers = headersOf(source);
  if (kept?.etag) headers['if-none-match'] = kept.etag;
  return tryRoutes(url, options, async (route) => {
    const { status, body, ...answer } = await download(url, { route, headers, signal, timeoutMs, maxBytes: MAX_BYTES });
    if (kept?.etag && status === NOT_MODIFIED) return kept;
    if (status !== 200) throw new Error(`${new URL(url).host} answered with status ${status}`);
    const copy = await store.read(body);
    // A server's "Forbidden" would read as a name, but a set has a dotted name, a comma, a colon or a comment somewhere.
    const isBare = !/\.\S|[,:#]/.test(body.toString('latin1'));
    if (isBare || (sizeOf(copy) === 0 && kept && sizeOf(kept.copy) > 0)) throw new Error('the answer holds no rule');
    await store.keep(body);
    return { copy, etag: answer.headers.etag };
  });
}

function headersOf({ headers = {} }: SetSource): Record<string, string> {
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, value.reveal()]));
}
