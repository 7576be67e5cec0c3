/** Asks for a site as a browser would: a redirect says nothing of whether the page behind it can be had. */
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { ExitpoolError } from '../../../lib/errors.ts';
import { CookieJar } from '../../../lib/net/cookies.ts';
import { MAX_REDIRECTS, REDIRECT_STATUSES } from '../../../lib/net/download.ts';
import { endpointOf, webUrl } from '../../../lib/net/endpoint.ts';
import type { Dial } from '../../../lib/net/tunnel.ts';
import { canonicalAddress, within } from '../../../routing/address.ts';
import { PRIVATE_CIDRS } from '../../../routing/lists/cidr.ts';
import { NOT_HTTP } from '../../../upstreams/probing/probe.ts';
import { timeoutOf, visit, type Visit } from './visit.ts';

const MAX_HOST_LENGTH = 253;

const isPrivate = within(PRIVATE_CIDRS);

export class SiteUrl extends URL {
  /** It was given as HOST:PORT, and the port does not tell HTTPS from HTTP. */
  isGuess = false;

  /** What `siteUrl` reads as this again. */
  get written(): string {
    return this.isGuess ? this.href.replace('https://', '') : this.href;
  }
}

/** Reads HOST, HOST:PORT or a URL. A bare host means HTTPS, but for port 80. */
export function siteUrl(written: string): SiteUrl {
  const text = isIP(written.trim()) === 6 ? `[${written.trim()}]` : written.trim();
  const hasScheme = /^[a-z][a-z0-9+.-]*:(?!\d+([/?#]|$))/i.test(text);
  const url = URL.parse(hasScheme ? text : `${/^[^/]*:80([/?#]|$)/.test(text) ? 'http' : 'https'}://${text}`);
  if (url && /^https?:$/.test(url.protocol) && url.hostname.length <= MAX_HOST_LENGTH)
    return Object.assign(new SiteUrl(url.href), { isGuess: !hasScheme && url.port !== '' });
  throw new ExitpoolError('bad_input', 'The site must be a host name, or an http:// or https:// URL.');
}

export async function visitSite(
  dial: Dial,
  url: URL & { isGuess?: boolean },
  health: { timeout: number },
  userAgent?: string,
): Promise<Visit> {
  // A real page takes longer than a health check.
  const ask = (first: URL): Promise<Visit> => follow(dial, first, 2 * timeoutOf(health), userAgent);
  const secure = await ask(url);
  if (!url.isGuess || secure.status !== undefined || /CERT|SIGNATURE/.test(secure.error ?? '')) return secure;
  const plainUrl = new URL(url.href.replace('https:', 'http:'));
  const plain = await ask(plainUrl);
  // No web server is there, but what is there has answered.
  if (plain.status === undefined)
    return plain.error === NOT_HTTP ? { ok: true, error: 'answered, though not in HTTP' } : plain;
  // That is how an HTTPS port meets plain HTTP.
  return plain.status === 400 ? secure : { final_url: shown(plainUrl), ...plain };
}

async function follow(dial: Dial, first: URL, timeoutMs: number, userAgent?: string): Promise<Visit> {
  const startedAt = performance.now();
  const jar = new CookieJar();
  let redirect: Visit | undefined;
  for (let url = first, hops = 0; ; hops++) {
    const cookie = jar.sentTo(url).join('; ');
    const headers = {
      ...(userAgent && { 'user-agent': userAgent }),
      ...(cookie && { cookie }),
    };
    let answer: IncomingHttpHeaders = {};
    const left = hops === 0 ? timeoutMs : Math.max(1, timeoutMs - (performance.now() - startedAt));
    const seen = await visit(dial, { url: url.href, headers }, left, (received) => (answer = received));
    const ended = (error?: string): Visit => {
      // The redirect's status still shows that the exit carries.
      const { status } = seen.status === undefined && redirect ? redirect : seen;
      const latency = status === undefined ? undefined : Math.round(performance.now() - startedAt);
      const outcome = { ...seen, ok: !error, status, latency_ms: latency, error };
      return redirect
        ? { ...outcome, final_url: shown(url), error: error && `redirected to ${shown(url)}: ${error}` }
        : outcome;
    };
    if (seen.status === undefined) return ended(seen.error);
    if (!REDIRECT_STATUSES.includes(seen.status))
      return ended(seen.status < 400 ? undefined : `answered with status ${seen.status}`);

    const next = answer.location === undefined ? undefined : webUrl(answer.location, url);
    // The rest is for an app, or for the reader.
    if (!next) return ended();
    if (hops === MAX_REDIRECTS) return ended(`still redirecting after ${MAX_REDIRECTS} times`);
    // Block pages are often there, and a site must not steer us into the network that an exit is in.
    if (next.hostname !== first.hostname && isLocal(next)) return ended(`sent on to ${next.host}, a private address`);
    await jar.take(url, answer['set-cookie']);
    [url, redirect] = [next, seen];
  }
}

function isLocal(url: URL): boolean {
  const { host } = endpointOf(url);
  return isIP(host) ? isPrivate(canonicalAddress(host)) : /(^|\.)localhost\.?$/.test(host);
}

function shown({ origin, pathname }: URL): string {
  return (origin + pathname).slice(0, 200);
}
