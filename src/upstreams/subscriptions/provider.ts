/** Asks a provider for its list. */
import { X509Certificate } from 'node:crypto';
import { decodeText } from '../../lib/decode.ts';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { download, type Download } from '../../lib/net/download.ts';
import type { Route } from '../../lib/net/route.ts';
import { inSlices } from '../../lib/slices.ts';
import { DAY, HOUR, MINUTE, SECOND } from '../../lib/units.ts';
import type { Account, SubscriptionSource } from '../sources.ts';
import { deviceAdvice } from './device-limit.ts';
import { MAX_BODY_BYTES } from './formats/limits.ts';
import { readingOf, type Reading } from './formats/read.ts';
import { readLocalFile } from './local-file.ts';
import { NoticesOnly } from './notices.ts';

/** Panels choose the format by the client's name, and leave out the protocols that an unknown or old client may lack. */
const USER_AGENT = 'v2rayN/7.15.0 exitpool';
const TIMEOUT_MS = 20 * SECOND;
const NOT_MODIFIED = 304;
/** Longer than `subscription`, and no longer than the ids that panels give. */
const SHORTEST_TOKEN = 13;
const PEM = /-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g;

export interface Answer {
  /** Absent when the copy named by the ETag is still current. */
  text?: string;
  etag?: string;
  /** How often the provider wants to be asked, in milliseconds. */
  interval?: number;
  account?: Account;
  /** Reads `text`. When it cannot be read, the error says what the provider's headers add. */
  read(): Promise<Reading>;
}

export interface Question extends Pick<SubscriptionSource, 'headers' | 'certificate' | 'protocol'> {
  route: Route;
  etag?: string;
  signal?: AbortSignal;
}

export async function askProvider(url: string, question: Question): Promise<Answer> {
  const response = await requestList(url, question);
  const advice = (suspected?: boolean): string =>
    deviceAdvice(Object.keys(question.headers ?? {}), response.headers, suspected);
  const unchanged = question.etag && response.status === NOT_MODIFIED;
  if (!unchanged && response.status !== 200) {
    throw new ExitpoolError('unavailable', `${new URL(url).host} answered with status ${response.status}${advice()}`);
  }
  const text = unchanged ? undefined : decodeText(response.body);
  // A list on a static host cannot set headers, and opens with them as comments.
  const header = (name: string): string | undefined =>
    response.headers[name] ?? new RegExp(`^(?:#|//) ?${name}:(.*)`, 'im').exec(text?.slice(0, 4096) ?? '')?.[1];
  const withoutToken = tokenMask(url);
  return {
    text,
    etag: response.headers.etag,
    interval: intervalOf(header('profile-update-interval')),
    account: accountOf(header('subscription-userinfo')),
    async read() {
      const { upstreams, problems, ...others } = await inSlices(
        readingOf(text ?? '', { fetched: true, protocol: question.protocol }),
      ).catch((error: unknown) => {
        if (!(error instanceof ExitpoolError)) throw error;
        throw new ExitpoolError(error.code, withoutToken(error.message) + advice(error instanceof NoticesOnly));
      });
      const more = upstreams.length === 0 ? advice() : '';
      return {
        ...others,
        upstreams,
        problems: problems.map(({ line, message }, index) => ({
          line,
          message: withoutToken(message) + (index === 0 ? more : ''),
        })),
      };
    },
  };
}

/** A provider's message may quote the subscription's address. */
function tokenMask(url: string): (message: string) => string {
  const { pathname, searchParams } = new URL(url);
  const parts = [...pathname.split('/'), ...searchParams.values()].filter(({ length }) => length >= SHORTEST_TOKEN);
  return (message) => parts.reduce((text, part) => text.replaceAll(part, '…'), message);
}

/** Gives the answer whatever its status. */
export async function requestList(
  url: string,
  { route, headers = {}, certificate, etag, signal }: Question,
): Promise<Download> {
  return download(url, {
    route,
    headers: {
      'user-agent': USER_AGENT,
      ...(etag && { 'if-none-match': etag }),
      ...Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, value.reveal()])),
    },
    trusted: certificate ? await certificatesIn(certificate) : undefined,
    timeoutMs: TIMEOUT_MS,
    maxBytes: MAX_BODY_BYTES,
    signal,
  }).catch((error: unknown) => {
    if (!/SELF_SIGNED|UNABLE_TO_VERIFY/.test(messageOf(error))) throw error;
    const advice = certificate
      ? `it does not match ${certificate}`
      : "if you know the host, save its certificate and name that file as the subscription's `certificate` in the profile";
    throw new ExitpoolError('unavailable', `${messageOf(error)}; ${advice}`);
  });
}

/** PEM, or the DER that browsers and Windows save. */
async function certificatesIn(path: string): Promise<X509Certificate[]> {
  const bytes = await readLocalFile(path);
  try {
    const blocks = decodeText(bytes)
      .match(PEM)
      ?.map((block) => block.replace(/\s*\n\s*/g, '\n'));
    return (blocks ?? [bytes]).map((each) => new X509Certificate(each));
  } catch {
    throw new ExitpoolError('bad_input', `${path} holds no certificate in PEM or DER form`);
  }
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
