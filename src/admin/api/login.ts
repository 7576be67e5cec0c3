import { timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import type { Topology } from '../../cluster/topology/topology.ts';
import { sha256 } from '../../lib/hash.ts';

/** Compares hashes, so the time taken tells nothing of the login, not even its length. */
export function isLogin(authorization: string | undefined, { user, password }: Topology['login']): boolean {
  const offered = Buffer.from(/^basic +(\S+)$/i.exec(authorization ?? '')?.[1] ?? '', 'base64');
  return timingSafeEqual(Buffer.from(sha256(offered)), Buffer.from(sha256(`${user}:${password.reveal()}`)));
}

/** A browser adds the login that it keeps to a form that any page posts. Scripts send neither of these headers. */
export function isFromAnotherSite({ origin, host, 'sec-fetch-site': site }: IncomingHttpHeaders): boolean {
  // This one stays true behind a reverse proxy that rewrites Host.
  if (site) return site !== 'same-origin' && site !== 'none';
  return origin !== undefined && !(URL.canParse(origin) && new URL(origin).host === host);
}

/** A page on a name that its owner points at this machine would pass for our own. No page can do that with an address. */
export function isExpectedHost(hostname: string, names: readonly string[]): boolean {
  const host = hostname.toLowerCase().replace(/^\[(.*)\]$/, '$1');
  return isIP(host) !== 0 || host === 'localhost' || names.includes(host);
}
