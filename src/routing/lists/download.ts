/** The copies of the community's geo data. Only a verified, readable download ever replaces one. */
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { z } from 'zod';
import { decodeText } from '../../lib/decode.ts';
import { messageOf } from '../../lib/errors.ts';
import { writeAtomic } from '../../lib/files.ts';
import { fingerprint, sha256 } from '../../lib/hash.ts';
import { download } from '../../lib/net/download.ts';
import { tryRoutes, type FetchOptions } from '../../lib/net/route.ts';
import { MINUTE } from '../../lib/units.ts';
import { readVersioned, storedFile, writeVersioned } from '../../lib/versioned-file.ts';

export type GeoKind = 'geosite' | 'geoip';

export interface GeoSettings extends Record<GeoKind, string> {
  /** Stands in for `https://github.com`. Absent: `EXITPOOL_MIRROR`. */
  mirror?: string;
  /** In milliseconds. */
  refresh: number;
}

const attemptSchema = z
  .object({
    /** A fingerprint of the URL, which may contain a token. */
    source: z.string(),
    at: z.number(),
    error: z.string(),
    /** Of the copy. */
    sha256: z.string(),
  })
  .partial();
/** The latest try at a download, noted beside the copy. */
type Attempt = z.output<typeof attemptSchema>;

type Options = FetchOptions & { geo: GeoSettings };

const RETRY_WITH_COPY = 30 * MINUTE;
const RETRY_WITHOUT_COPY = MINUTE / 2;
/** The checksum comes first and gets little time, so a blocked site is soon given up. */
const CHECKSUM_LIMITS = { timeoutMs: 10_000, maxBytes: 2 ** 16 };
const DATA_TIMEOUT = 5 * MINUTE;

export function geoCopyPath(dir: string, kind: GeoKind): string {
  return join(dir, 'geo', `${kind}.dat`);
}

/** Refreshes the copy if that is wanted, and opens it. `error` says why there are no lists. */
export async function communityData<Opened>(
  kind: GeoKind,
  options: Options,
  open: (bytes: Buffer, label: string) => Opened,
): Promise<{ lists?: Opened; error?: string; dueAt: number }> {
  const { readDat } = await import('./dat.ts');
  const path = geoCopyPath(options.dir, kind);
  const source = fingerprint(options.geo[kind]);
  const note = storedFile(dirname(path), `${kind}.dat.json`, attemptSchema);
  // Without its note, a copy is only fetched again.
  let attempt = (await readVersioned(note, options.log).catch(() => undefined)) ?? {};
  let copy: { lists: Opened; sha256: string } | undefined;
  const adopt = (bytes: Buffer, label: string): typeof copy => ({ lists: open(bytes, label), sha256: sha256(bytes) });
  try {
    copy = adopt(readDat(path), path);
  } catch (error) {
    if (existsSync(path)) options.log.warn(messageOf(error));
  }
  // A copy that has changed or gone since it was fetched, or is from another address, is due at once.
  const isStale = attempt.source !== source || attempt.sha256 !== copy?.sha256;
  const dueAt = ({ at, error }: Attempt): number => {
    const retry = error ? (copy ? RETRY_WITH_COPY : RETRY_WITHOUT_COPY) : Infinity;
    return at === undefined || at > Date.now() ? Date.now() : at + Math.min(options.geo.refresh, retry);
  };
  const isMoved = attempt.source !== undefined && attempt.source !== source;
  if (isStale) attempt = {};
  const wanted = { never: false, missing: !copy || isMoved, due: dueAt(attempt) <= Date.now(), all: true };
  if (wanted[options.fetch]) {
    let error: string | undefined;
    try {
      const bytes = await fetchChanged(kind, copy?.sha256, options);
      if (bytes) {
        const fresh = adopt(bytes, 'the download');
        await writeAtomic(path, bytes);
        copy = fresh;
      }
    } catch (failure) {
      options.signal?.throwIfAborted();
      error = messageOf(failure);
      if (copy) options.log.warn(`cannot refresh the ${kind} data, so the last copy stays in use: ${error}`);
    }
    attempt = { source, at: Date.now(), error, sha256: copy?.sha256 };
    await writeVersioned(note, attempt).catch((failure: unknown) =>
      options.log.warn(`cannot note when the ${kind} data was fetched: ${messageOf(failure)}`),
    );
  }
  if (copy) return { lists: copy.lists, dueAt: dueAt(attempt) };
  const cause = attempt.error ? `could not be fetched (${attempt.error})` : 'has not been fetched yet';
  const waysRound = `Set a mirror (EXITPOOL_MIRROR) or HTTPS_PROXY, or put the file at ${path}`;
  return { error: `the ${kind} data ${cause}. ${waysRound}`, dueAt: dueAt(attempt) };
}

/** Gives nothing if the published checksum is that of the copy. */
async function fetchChanged(kind: GeoKind, kept: string | undefined, options: Options): Promise<Buffer | undefined> {
  const { geo, signal, log } = options;
  const { MAX_DAT_BYTES } = await import('./dat.ts');
  const mirror = (geo.mirror ?? process.env.EXITPOOL_MIRROR)?.trim().replace(/\/+$/, '');
  const url = mirror ? geo[kind].replace(/^https:\/\/github\.com(?=\/)/i, () => mirror) : geo[kind];
  return tryRoutes(url, options, async (route) => {
    const get = async (address: string, what: string, limits: typeof CHECKSUM_LIMITS): Promise<Buffer> => {
      const { status, body } = await download(address, { route, signal, ...limits });
      if (status !== 200) throw new Error(`${new URL(address).host} answered ${status} for ${what}`);
      return body;
    };
    const checksum = await get(url.replace(/(?=[?#])|$/, '.sha256sum'), 'the .sha256sum file', CHECKSUM_LIMITS);
    const expected = /^\s*([0-9a-f]{64})(?!\S)/i.exec(decodeText(checksum))?.[1]?.toLowerCase();
    if (!expected) throw new Error('the .sha256sum file holds no checksum');
    if (expected === kept) return undefined;
    log.info(`fetching the ${kind} data from ${new URL(url).host}`);
    const bytes = await get(url, 'the data', { timeoutMs: DATA_TIMEOUT, maxBytes: MAX_DAT_BYTES });
    if (sha256(bytes) !== expected) throw new Error('the download does not match its .sha256sum');
    return bytes;
  });
}
