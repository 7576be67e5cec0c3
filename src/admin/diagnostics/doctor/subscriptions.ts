/** Asks each provider afresh, and keeps no copy. */
import type { Config } from '../../../config/config.ts';
import { decodeText } from '../../../lib/decode.ts';
import { messageOf } from '../../../lib/errors.ts';
import { environmentRoute, type Route } from '../../../lib/net/route.ts';
import type { Dial } from '../../../lib/net/tunnel.ts';
import { inSlices } from '../../../lib/slices.ts';
import { SECOND } from '../../../lib/units.ts';
import type { Account, SubscriptionSource, SubscriptionStatus } from '../../../upstreams/sources.ts';
import { readingOf } from '../../../upstreams/subscriptions/formats/read.ts';
import { readLocalFile } from '../../../upstreams/subscriptions/local-file.ts';
import { askProvider, requestList, type Answer } from '../../../upstreams/subscriptions/provider.ts';
import type { SubscriptionFinding } from './findings.ts';
import { skewOf } from './visit.ts';

const TIMEOUT_MS = 10 * SECOND;

type Headers = Record<string, string | undefined>;

export interface Asked {
  source: SubscriptionSource;
  /** Only when it lists a usable server. */
  text?: string;
  upstreams?: number;
  account?: Account;
  error?: string;
  skewMs?: number;
}

/** As the supervisor does, it tries through an exit when the usual way fails. */
export async function askSubscription(
  source: SubscriptionSource,
  networkCheck: { config: Config; knowsTime(): Promise<boolean> },
  tunnel?: Dial,
): Promise<Asked> {
  const { listen } = networkCheck.config;
  const { url, file = '' } = source;
  if (!url) return read(source, () => answerIn(file));
  const route = environmentRoute(url.reveal(), [listen.socks, listen.http]);
  const asked = await askBy(source, url.reveal(), route, networkCheck.knowsTime());
  return tunnel ? askAgainThrough(tunnel, asked) : asked;
}

export async function askAgainThrough(dial: Dial, asked: Asked): Promise<Asked> {
  if (!asked.error || !asked.source.url) return asked;
  const again = await askBy(asked.source, asked.source.url.reveal(), { via: 'tunnel', dial });
  return again.error ? { ...asked, account: asked.account ?? again.account } : again;
}

/** A provider that cannot be reached has still said, last time, when the plan ends. */
export function withLastKnown(asked: Asked, known: readonly SubscriptionStatus[]): SubscriptionFinding {
  const last = known.find(({ name }) => name === asked.source.name);
  const account = asked.account ?? (asked.error ? last : undefined);
  return {
    name: asked.source.name,
    error: asked.error,
    upstreams: asked.upstreams ?? last?.upstreams ?? 0,
    used_bytes: account?.usedBytes,
    total_bytes: account?.totalBytes,
    expires_at: account?.expiresAt,
    skew_ms: asked.skewMs,
  };
}

async function askBy(
  source: SubscriptionSource,
  url: string,
  route: Route,
  knowsTime?: Promise<boolean>,
): Promise<Asked> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const asked = await read(source, () => askProvider(url, { ...source, route, signal }));
  const error = asked.error && signal.aborted ? `${new URL(url).host} did not answer in time` : asked.error;
  const wantsHeaders = error ? /with status/.test(error) : (await knowsTime) === false;
  const headers = wantsHeaders ? await headersOf(source, url, route) : {};
  // Panels often refuse a plan that has ended, and still say when it did.
  const expiry = Number(/\bexpire *= *(\d{9,10})\b/i.exec(headers['subscription-userinfo'] ?? '')?.[1]);
  const account = asked.account ?? (expiry ? { expiresAt: expiry * SECOND } : undefined);
  return { ...asked, account, error, skewMs: skewOf(headers) };
}

/** `askProvider` passes on neither the Date, nor anything of a refusal. A failure here only leaves those unknown. */
async function headersOf(source: SubscriptionSource, url: string, route: Route): Promise<Headers> {
  const question = { ...source, route, signal: AbortSignal.timeout(TIMEOUT_MS) };
  return (await requestList(url, question).catch(() => undefined))?.headers ?? {};
}

async function answerIn(file: string): Promise<Answer> {
  const text = decodeText(await readLocalFile(file));
  return { text, read: () => inSlices(readingOf(text)) };
}

async function read(source: SubscriptionSource, get: () => Promise<Answer>): Promise<Asked> {
  let answer: Answer | undefined;
  try {
    answer = await get();
    const { text = '', account } = answer;
    const { length } = (await answer.read()).upstreams;
    return { source, account, ...(length > 0 ? { text, upstreams: length } : { error: 'it lists no usable server' }) };
  } catch (error) {
    return { source, account: answer?.account, error: messageOf(error) };
  }
}
