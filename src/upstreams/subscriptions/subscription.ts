/** Brings one subscription up to date. Only content with a usable server ever replaces the last good copy. */
import { basename } from 'node:path';
import { decodeText } from '../../lib/decode.ts';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { tryRoutes, type FetchOptions } from '../../lib/net/route.ts';
import { inSlices } from '../../lib/slices.ts';
import { HOUR, MINUTE } from '../../lib/units.ts';
import { readVersioned, writeVersioned } from '../../lib/versioned-file.ts';
import type { SubscriptionSource, SubscriptionStatus } from '../sources.ts';
import { cacheFile, type Cached, type SharedCopies } from './cache.ts';
import { readingOf, type Reading } from './formats/read.ts';
import { nextLineage, type Lineage } from './lineage.ts';
import { readLocalFile } from './local-file.ts';
import { askProvider } from './provider.ts';

const DEFAULT_REFRESH = 6 * HOUR;
const RETRY_WITH_COPY = 5 * MINUTE;
const RETRY_WITHOUT_COPY = MINUTE / 2;
/** How far ahead the clock of the replica that fetched may be. */
const REPLICAS_SKEW = 5 * MINUTE;

const NOTHING: Reading = { upstreams: [], problems: [] };

/** A copy, and what its text says. */
interface Held {
  copy: Cached;
  reading: Reading;
}

export interface SubscriptionOptions extends FetchOptions {
  shared?: SharedCopies;
  /** A copy that was fetched since then is not fetched again. */
  freshSince?: number;
}

export async function loadSubscription(
  source: SubscriptionSource,
  options: SubscriptionOptions,
): Promise<Reading & { status: SubscriptionStatus; ids?: Lineage['ids'] }> {
  const file = cacheFile(options.dir, source);
  const kept = await opened(source, (await readVersioned(file, options.log)) ?? {});
  const { copy, reading } = await (options.shared
    ? updateForAll(source, kept, options, options.shared, basename(file.path, '.json'))
    : update(source, kept, options));
  if (source.url ? copy !== kept.copy : copy.text !== kept.copy.text || copy.serial !== kept.copy.serial) {
    await writeVersioned(file, copy).catch((error: unknown) =>
      options.log.warn(`cannot keep a copy of subscription ${source.name}: ${messageOf(error)}`),
    );
  }
  const { fetchedAt, error, account } = copy;
  const times = { fetchedAt, dueAt: dueAt(source, copy) };
  const status = { name: source.name, upstreams: reading.upstreams.length, ...times, error, ...account };
  return { ...reading, status, ids: copy.lineage?.ids };
}

/** An earlier version may have kept placeholders as a good copy. */
async function opened({ url, file, protocol }: SubscriptionSource, copy: Cached): Promise<Held> {
  if (!copy.text) return { copy, reading: NOTHING };
  try {
    return { copy, reading: usable(await inSlices(readingOf(copy.text, { fetched: !!url, file, protocol }))) };
  } catch (error) {
    if (!(error instanceof ExitpoolError)) throw error;
    return { copy: { account: copy.account, error: error.message }, reading: NOTHING };
  }
}

async function update(source: SubscriptionSource, kept: Held, options: FetchOptions): Promise<Held> {
  if (!source.url) return reread(source, kept);
  return isWanted(source, kept.copy, options) ? refetch(source, source.url.reveal(), kept, options) : kept;
}

function isWanted(
  source: SubscriptionSource,
  copy: Cached,
  { fetch, freshSince = Infinity }: SubscriptionOptions,
): boolean {
  const isFresh = !copy.error && (copy.fetchedAt ?? 0) >= freshSince;
  return { never: false, missing: !copy.text, due: dueAt(source, copy) <= Date.now(), all: !isFresh }[fetch];
}

/** One replica fetches, on top of the shared copy, and the others take its result. So all give the same ids. */
async function updateForAll(
  source: SubscriptionSource,
  kept: Held,
  options: SubscriptionOptions,
  shared: SharedCopies,
  name: string,
): Promise<Held> {
  const { signal } = options;
  const exchanged = async (held: Held): Promise<Held> => {
    // Each replica has its own file, and two that differ must not take turns for ever.
    const copy = await shared.exchange(name, held.copy, { isWatched: Boolean(source.url), signal });
    if (copy === held.copy) return held;
    return copy.text === held.copy.text ? { ...held, copy } : opened(source, copy);
  };
  const known = await exchanged(kept);
  if (source.url && !isWanted(source, known.copy, options)) return known;
  const work = async (): Promise<Held> => {
    const before = await exchanged(known);
    if (source.url && before.copy.fetchedAt !== known.copy.fetchedAt) return before;
    const { copy, reading } = await update(source, before, options);
    const { sharedSince, serial = 0, text } = before.copy;
    if (copy.error) return { copy, reading };
    if (!source.url && copy.text === text) return { copy: { ...copy, sharedSince, serial }, reading };
    const made = { copy: { ...copy, sharedSince, serial: serial + 1 }, reading };
    const after = await exchanged(made);
    return source.url || after.copy.text === copy.text ? after : made;
  };
  return shared.alone(name, work, signal);
}

function dueAt({ refresh }: SubscriptionSource, { fetchedAt, failedAt, interval, text, sharedSince }: Cached): number {
  const period = refresh ?? interval ?? DEFAULT_REFRESH;
  const last = failedAt ?? fetchedAt;
  // A time in the future means that the clock was set back.
  if (last === undefined || last > Date.now() + (sharedSince ? REPLICAS_SKEW : 0)) return Date.now();
  return last + (failedAt ? Math.min(period, text ? RETRY_WITH_COPY : RETRY_WITHOUT_COPY) : period);
}

async function reread({ file = '', protocol }: SubscriptionSource, kept: Held): Promise<Held> {
  let text: string | undefined;
  let found = NOTHING;
  try {
    text = decodeText(await readLocalFile(file));
    found = text === kept.copy.text ? kept.reading : await inSlices(readingOf(text, { file, protocol }));
    return await replaced(kept, { text }, found);
  } catch (error) {
    if (text === undefined && !kept.copy.text) throw error;
    return { copy: failed(kept.copy, error), reading: kept.copy.text ? kept.reading : found };
  }
}

async function refetch(source: SubscriptionSource, url: string, kept: Held, options: FetchOptions): Promise<Held> {
  const { signal } = options;
  let { account } = kept.copy;
  try {
    return await tryRoutes(url, options, async (route) => {
      const answer = await askProvider(url, { ...source, route, etag: kept.copy.etag, signal });
      // Placeholders for a plan that has ended come with its figures.
      account = answer.account ?? account;
      const { text, etag, interval } = answer;
      if (text === undefined) {
        const same = { text: kept.copy.text, etag: kept.copy.etag, interval: interval ?? kept.copy.interval, account };
        return replaced(kept, same, kept.reading);
      }
      const reading = text === kept.copy.text ? kept.reading : await answer.read();
      return replaced(kept, { text, etag, interval, account: answer.account }, reading);
    });
  } catch (error) {
    signal?.throwIfAborted();
    return { ...kept, copy: failed({ ...kept.copy, account }, error) };
  }
}

async function replaced(kept: Held, copy: Cached, reading: Reading): Promise<Held> {
  const { upstreams } = usable(reading);
  let { lineage } = kept.copy;
  if (kept.copy.text && reading !== kept.reading)
    lineage = await inSlices(nextLineage(kept.reading.upstreams, upstreams, lineage));
  return { copy: { ...copy, lineage, fetchedAt: Date.now() }, reading };
}

function usable(reading: Reading): Reading {
  if (reading.upstreams.length > 0) return reading;
  const [first] = reading.problems;
  const example = first ? ` (line ${first.line}: ${first.message})` : '';
  throw new ExitpoolError('bad_input', `it lists no usable server${example}`);
}

function failed(kept: Cached, error: unknown): Cached {
  return { ...kept, error: messageOf(error), failedAt: Date.now() };
}
