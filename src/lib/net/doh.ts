import { isIP } from 'node:net';
import type { Answer } from 'dns-packet';
import { ExitpoolError } from '../errors.ts';
import { download } from './download.ts';

export interface DohOptions {
  /** The resolver, such as `https://1.1.1.1/dns-query`. */
  url: string;
  timeoutMs: number;
  signal?: AbortSignal;
}

const MAX_MESSAGE_BYTES = 65_535;

/** Looks a host up by DNS over HTTPS (RFC 8484). Gives IPv4 addresses first, and throws when there is no address. */
export async function resolveOverHttps(host: string, options: DohOptions): Promise<string[]> {
  if (isIP(host)) return [host];
  const results = await Promise.allSettled([ask(host, 'A', options), ask(host, 'AAAA', options)]);
  options.signal?.throwIfAborted();
  const addresses = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
  if (addresses.length > 0) return addresses;
  const failure = results.find((result) => result.status === 'rejected');
  throw failure
    ? (failure.reason as Error)
    : new ExitpoolError('not_found', `the DNS server knows no address for ${host}`);
}

async function ask(name: string, type: 'A' | 'AAAA', { url, timeoutMs, signal }: DohOptions): Promise<string[]> {
  const { default: dns } = await import('dns-packet');
  const query = dns.encode({ type: 'query', id: 0, flags: dns.RECURSION_DESIRED, questions: [{ type, name }] });
  const { status, body } = await download(`${url}${url.includes('?') ? '&' : '?'}dns=${query.toString('base64url')}`, {
    // Never through a proxy: the answer is needed before any exit works.
    route: { via: 'direct' },
    headers: { accept: 'application/dns-message' },
    timeoutMs,
    maxBytes: MAX_MESSAGE_BYTES,
    signal,
  });
  if (status !== 200) throw new ExitpoolError('unavailable', `the DNS server answered with status ${status}`);
  let answers: Answer[];
  try {
    answers = dns.decode(body).answers ?? [];
  } catch {
    throw new ExitpoolError('unavailable', 'the DNS server did not answer with a DNS message');
  }
  return answers.flatMap((answer) => (answer.type === type && isIP(answer.data) ? answer.data : []));
}
