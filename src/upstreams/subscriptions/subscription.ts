/** Brings one subscription up to date. Only content with a usable server ever replaces the last good copy. */
import { decodeText } from '../../lib/decode.ts';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { tryRoutes, type FetchOptions } from '../../lib/net/route.ts';
import { inSlices } from '../../lib/slices.ts';
import { HOUR, MINUTE } from '../../lib/units.ts';
import { readVersioned, writeVersioned } from '../../lib/versioned-file.ts';
import type { SubscriptionSource, SubscriptionStatus } from '../sources.ts';
import { cacheFile, type Cached } from './cache.ts';
import { readingOf, type Reading } from './formats/read.ts';
import { readLocalFile } from './local-file.ts';
import { askProvider } from './provider.ts';

const DEFAULT_REFRESH = 6 * HOUR;
const RETRY_WITH_COPY = 5 * MINUTE;
const RETRY_WITHOUT_COPY = MINUTE / 2;

/** `reading` is there when the content had to be read already. */
interface Update {
  copy: Cached;
  reading?: Reading;
}

export async function loadSubscription(
  source: SubscriptionSource,
  options: FetchOptions,
): Promise<Reading & { status: SubscriptionStatus }> {
  const file = cacheFile(options.dir, source);
  const kept = (await readVersioned(file, options.log)) ?? {};
  const { copy, reading } = await update(source, kept, options);
  if (source.url ? copy !== kept : copy.text !== kept.text) {
    await writeVersioned(file, copy).catch((error: unknown) =>
      options.log.warn(`cannot keep a copy of subscription ${source.name}: ${messageOf(error)}`),
    );
  }
  const { upstreams, problems } =
    reading ??
    (copy.text ? await inSlices(readingOf(copy.text, { fetched: !!source.url })) : { upstreams: [], problems: [] });
  const { fetchedAt, error, account } = copy;
  const times = { fetchedAt, dueAt: dueAt(source, copy) };
  const status = { name: source.name, upstreams: upstreams.length, ...times, error, ...account };
  return { upstreams, problems, status };
}

async function update(source: SubscriptionSource, kept: Cached, options: FetchOptions): Promise<Update> {
  if (!source.url) return reread(source.file ?? '', kept);
  const wanted = { never: false, missing: !kept.text, due: dueAt(source, kept) <= Date.now(), all: true };
  return wanted[options.fetch] ? refetch(source, source.url.reveal(), kept, options) : { copy: kept };
}

function dueAt({ refresh }: SubscriptionSource, { fetchedAt, failedAt, interval, text }: Cached): number {
  const period = refresh ?? interval ?? DEFAULT_REFRESH;
  const last = failedAt ?? fetchedAt;
  // A time in the future means that the clock was set back.
  if (last === undefined || last > Date.now()) return Date.now();
  return last + (failedAt ? Math.min(period, text ? RETRY_WITH_COPY : RETRY_WITHOUT_COPY) : period);
}

async function reread(path: string, kept: Cached): Promise<Update> {
  let text: string | undefined;
  let reading: Reading | undefined;
  try {
    text = decodeText(await readLocalFile(path));
    reading = await inSlices(readingOf(text));
    return { reading: usable(reading), copy: { text, fetchedAt: Date.now() } };
  } catch (error) {
    if (text === undefined && !kept.text) throw error;
    return { copy: failed(kept, messageOf(error)), reading: kept.text ? undefined : reading };
  }
}

async function refetch(
  { headers }: SubscriptionSource,
  url: string,
  kept: Cached,
  options: FetchOptions,
): Promise<Update> {
  const { signal } = options;
  try {
    return await tryRoutes(url, options, async (route) => {
      const answer = await askProvider(url, { route, headers, etag: kept.etag, signal });
      const fetchedAt = Date.now();
      if (answer.text !== undefined) {
        const reading = usable(await inSlices(readingOf(answer.text, { fetched: true })));
        return { copy: { ...answer, fetchedAt }, reading };
      }
      const { interval = kept.interval, account = kept.account } = answer;
      return { copy: { text: kept.text, etag: kept.etag, interval, account, fetchedAt } };
    });
  } catch (error) {
    signal?.throwIfAborted();
    return { copy: failed(kept, messageOf(error)) };
  }
}

function usable(reading: Reading): Reading {
  if (reading.upstreams.length > 0) return reading;
  const [first] = reading.problems;
  const example = first ? ` (line ${first.line}: ${first.message})` : '';
  throw new ExitpoolError('bad_input', `it lists no usable server${example}`);
}

function failed(kept: Cached, error: string): Cached {
  return { ...kept, error, failedAt: Date.now() };
}
