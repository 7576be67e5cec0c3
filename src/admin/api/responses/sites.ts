import { describeMove } from '../../../gateway/feedback/feedback.ts';
import type { SiteMove, SiteView as GatewaySite } from '../../../gateway/messages.ts';
import { hostIn } from '../../../routing/address.ts';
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
  /** With a `user`, only that user's traffic avoids it. */
  avoided: { upstream: string; upstream_id: string; reason: string; until: string; times: number; user?: string }[];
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
  moves: (Omit<SiteMove, 'to' | 'until'> & { to: string | null; until?: string })[];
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
  return {
    message: told.join('; '),
    moves: moves.map(({ to = null, until, ...move }) => ({
      ...move,
      to,
      until: until === undefined ? undefined : timeOf(until),
    })),
  };
}

/** Part of a name is left as it is: read as a host, `10.1` would be 10.0.0.1. */
export function searchFor(written: string): string {
  const text = written.trim();
  return /^[\w.-]*$/.test(text) ? text.replace(/(?<=\.[a-z][\w-]*)\.$/i, '') : (hostIn(text) ?? text);
}
