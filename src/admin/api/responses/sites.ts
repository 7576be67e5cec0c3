import { isIPv6 } from 'node:net';
import type { SiteMove, SiteView as GatewaySite } from '../../../gateway/messages.ts';
import { canonicalHost } from '../../../routing/address.ts';
import { timeOf } from './nodes.ts';

export interface SiteView {
  site: string;
  /** Several, for a group. */
  domains: string[];
  pool: string;
  pool_label?: string;
  /** The exit that it keeps or last used, and its upstream's name. */
  exit: string | null;
  upstream: string | null;
  avoided: { upstream: string; upstream_id: string; reason: string; until: string; times: number }[];
  /** No exit did better, so it is not moved before this. */
  rests_until: string | null;
}

export interface SitesView {
  /** Those past the limit too. */
  matching: number;
  sites: SiteView[];
}

export interface MoveView {
  message: string;
  moves: (Omit<SiteMove, 'to'> & { to: string | null })[];
}

export function siteView({ site, domains, pool, exit, upstream, avoided, restsUntil }: GatewaySite): SiteView {
  return {
    site,
    domains,
    pool,
    exit: exit ?? null,
    upstream: upstream ?? null,
    avoided: avoided.map(({ id, until, ...rest }) => ({ ...rest, upstream_id: id, until: timeOf(until) })),
    rests_until: timeOf(restsUntil),
  };
}

export function moveView(moves: SiteMove[]): MoveView {
  const told = moves.map((move) => describeMove(move) + (moves.length > 1 ? ` (pool ${move.pool})` : ''));
  return { message: told.join('; '), moves: moves.map((move) => ({ ...move, to: move.to ?? null })) };
}

function describeMove({ site, outcome, from, to }: SiteMove): string {
  if (outcome === 'nowhere') return `${site} stays on ${from}, as no other exit is left to try`;
  if (outcome === 'already') return `${site} has just moved, so this is taken to be about its old exit`;
  if (outcome === 'unclear') return `${site} uses several exits at once, so which one it refused is not known`;
  return to === undefined ? `${site} now avoids ${from}` : `${site} moves from ${from} to ${to}`;
}

/** The host in what was typed or pasted: a name, an address, `HOST:PORT` or a URL. */
export function hostIn(written: string): string | undefined {
  const text = written.trim();
  if (isIPv6(text)) return canonicalHost(text);
  const url = URL.parse(text.replace(/^([a-z][a-z0-9+.-]*:\/\/)?/i, 'http://'));
  return url ? canonicalHost(url.hostname) : undefined;
}

/** Part of a name is left as it is: read as a host, `10.1` would be 10.0.0.1. */
export function searchFor(written: string): string {
  const text = written.trim();
  return /^[\w.-]*$/.test(text) ? text.replace(/(?<=\.[a-z][\w-]*)\.$/i, '') : (hostIn(text) ?? text);
}
