import { timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Topology } from '../../cluster/topology/topology.ts';
import { sha256 } from '../../lib/hash.ts';
import { canonicalAddress } from '../../routing/address.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import { Guesses } from '../../users/guesses.ts';
import { refuse } from './app.ts';

declare module 'fastify' {
  interface FastifyContextConfig {
    /** The route checks its caller itself. */
    open?: boolean;
  }
}

const TOO_MANY = 'Too many logins have failed. Wait a moment.';

/** The hook that turns away every request which is not the admin's own. */
export function adminGuard(supervisor: Supervisor): (request: FastifyRequest, reply: FastifyReply) => Promise<unknown> {
  const guesses = new Guesses();
  return async ({ method, headers, hostname, ip, routeOptions }, reply) => {
    if (routeOptions.config.open) return undefined;
    const { login, config } = supervisor.topology;
    const changes = method !== 'GET' && method !== 'HEAD';
    if (changes && isFromAnotherSite(headers))
      return refuse(reply, 403, 'forbidden', "Another site's page may not change the cluster.");
    if (changes && !isExpectedHost(hostname, config.admin.hosts))
      return refuse(reply, 403, 'forbidden', 'The Host header is not expected. Add that name to admin.hosts.');
    // A browser's first request has no login, and is no guess.
    if (headers.authorization !== undefined) {
      const forwarded = String(headers['x-forwarded-for']);
      const client = canonicalAddress(isIP(forwarded) ? forwarded : ip);
      const passed = isLogin(headers.authorization, login);
      const delayMs = guesses.delayOf(client, login.user, passed ? undefined : sha256(headers.authorization));
      if (delayMs === undefined) return refuse(reply.header('retry-after', 10), 429, 'too_many_logins', TOO_MANY);
      if (delayMs > 0) await sleep(delayMs);
      if (passed) return guesses.notePass(client, login.user);
    }
    void reply.header('www-authenticate', 'Basic realm="exitpool"');
    return refuse(reply, 401, 'unauthorized', 'The admin login is missing or wrong.');
  };
}

/** Compares hashes, so the time taken tells nothing of the login, not even its length. */
function isLogin(authorization: string, { user, password }: Topology['login']): boolean {
  const offered = Buffer.from(/^basic +(\S+)$/i.exec(authorization)?.[1] ?? '', 'base64');
  return timingSafeEqual(Buffer.from(sha256(offered)), Buffer.from(sha256(`${user}:${password.reveal()}`)));
}

/** A browser adds the login that it keeps to a form that any page posts. Scripts send neither of these headers. */
function isFromAnotherSite({ origin, host, 'sec-fetch-site': site }: IncomingHttpHeaders): boolean {
  // This one stays true behind a reverse proxy that rewrites Host.
  if (site) return site !== 'same-origin' && site !== 'none';
  return origin !== undefined && !(URL.canParse(origin) && new URL(origin).host === host);
}

/** A page on a name that its owner points at this machine would pass for our own. No page can do that with an address. */
function isExpectedHost(hostname: string, names: readonly string[]): boolean {
  const host = hostname.toLowerCase().replace(/^\[(.*)\]$/, '$1');
  return isIP(host) !== 0 || host === 'localhost' || names.includes(host);
}
