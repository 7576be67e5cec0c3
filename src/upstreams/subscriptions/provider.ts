/** Asks a provider for its list. */
import { decodeText } from '../../lib/decode.ts';
import { ExitpoolError } from '../../lib/errors.ts';
import { download } from '../../lib/net/download.ts';
import type { Route } from '../../lib/net/route.ts';
import type { Secret } from '../../lib/secret.ts';
import { DAY, HOUR, MINUTE, SECOND } from '../../lib/units.ts';
import type { Account } from '../sources.ts';
import { MAX_BODY_BYTES } from './formats/limits.ts';

/** Panels choose the format by the client's name, and leave out the protocols that an unknown or old client may lack. */
const USER_AGENT = 'v2rayN/7.15.0 exitpool';
const TIMEOUT_MS = 20 * SECOND;
const NOT_MODIFIED = 304;

export interface Answer {
  /** Absent when the copy named by the ETag is still current. */
  text?: string;
  etag?: string;
  /** How often the provider wants to be asked, in milliseconds. */
  interval?: number;
  account?: Account;
}

export interface Question {
  route: Route;
  headers?: Record<string, Secret>;
  etag?: string;
  signal?: AbortSignal;
}

export async function askProvider(url: string, { route, headers = {}, etag, signal }: Question): Promise<Answer> {
  const response = await download(url, {
    route,
    headers: {
      'user-agent': USER_AGENT,
      ...(etag && { 'if-none-match': etag }),
      ...Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, value.reveal()])),
    },
    timeoutMs: TIMEOUT_MS,
    maxBytes: MAX_BODY_BYTES,
    signal,
  });
  const unchanged = etag && response.status === NOT_MODIFIED;
  if (!unchanged && response.status !== 200) {
    throw new ExitpoolError('unavailable', `${new URL(url).host} answered with status ${response.status}`);
  }
  const text = unchanged ? undefined : decodeText(response.body);
  // A list on a static host cannot set headers, and opens with them as comments.
  const header = (name: string): string | undefined =>
    response.headers[name] ?? new RegExp(`^(?:#|//) ?${name}:(.*)`, 'im').exec(text?.slice(0, 4096) ?? '')?.[1];
  return {
    text,
    etag: response.headers.etag,
    interval: intervalOf(header('profile-update-interval')),
    account: accountOf(header('subscription-userinfo')),
  };
}

function intervalOf(hours: string | undefined): number | undefined {
  return Number(hours) > 0 ? Math.min(7 * DAY, Math.max(10 * MINUTE, Math.round(Number(hours) * HOUR))) : undefined;
}

/** Reads `upload=1; download=2; total=3; expire=4`. A total or an expiry of 0 means that there is none. */
function accountOf(header: string | undefined): Account | undefined {
  if (!header) return undefined;
  const [upload, downloaded, total, expire] = ['upload', 'download', 'total', 'expire'].map((name) => {
    const value = Math.round(Number(new RegExp(`\\b${name} *= *(\\d[\\d.e+]*)`, 'i').exec(header)?.[1]));
    return Number.isSafeInteger(value) ? value : undefined;
  });
  return {
    usedBytes: (upload ?? downloaded) === undefined ? undefined : (upload ?? 0) + (downloaded ?? 0),
    totalBytes: total || undefined,
    // Seconds by convention, but some panels send milliseconds.
    expiresAt: expire && expire < 1e14 ? expire * (expire < 1e11 ? SECOND : 1) : undefined,
  };
}
