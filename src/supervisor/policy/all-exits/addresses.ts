/** With `dns`, servers are looked up over DoH. Other pools do so as they scout, which an all-exits pool never does. */
import { isDown, isRetired, leavingOf, type Exit } from '../../../cluster/topology/intent.ts';
import { MINUTE, SECOND } from '../../../lib/units.ts';
import { needsLookup } from '../../../upstreams/probing/resolve.ts';
import type { Event } from '../events.ts';
import { markLeaving } from '../placement/exits.ts';
import { exitsOf, reviewMembers, type State } from '../state.ts';
import { log, type Moment, type Turn } from '../turn.ts';

const AGAIN_MS = { unknown: 30 * SECOND, dead: 5 * MINUTE };

/** Whether a server has yet to be found, so that its exit would fall back on the system's DNS. */
export function awaitsAddress({ setup, discovery }: State, host: string): boolean {
  return !!setup.config.dns && needsLookup(host) && discovery.hosts.get(host)?.address === undefined;
}

export function addressOf({ setup, discovery }: State, host: string): string | undefined {
  return setup.config.dns && discovery.hosts.get(host)?.address;
}

/** Asks for the members that have no exit, and for the dead, whose servers may have moved. */
export function lookUpServers(turn: Turn, pool: string): void {
  const { state, steady } = turn;
  if (!state.setup.config.dns) return;
  const exits = new Map<string, Exit>();
  for (const exit of exitsOf(state, pool)) if (!isRetired(exit)) exits.set(exit.upstream.id, exit);
  const hosts: string[] = [];
  for (const { upstream } of state.setup.members.get(pool) ?? []) {
    const [exit, known] = [exits.get(upstream.id), state.discovery.hosts.get(upstream.host)];
    if (!needsLookup(upstream.host) || (exit && !isDown(exit) && !leavingOf(exit))) continue;
    if (exit && !leavingOf(exit) && known?.address && known.address !== exit.address)
      markLeaving(turn, exit, { kind: 'outdated', reason: 'its server has moved' });
    if (known && steady - known.askedAt < AGAIN_MS[known.address ? 'dead' : 'unknown']) continue;
    state.discovery.hosts.set(upstream.host, { ...known, askedAt: steady });
    hosts.push(upstream.host);
  }
  if (hosts.length > 0) turn.effects.push({ type: 'resolve', hosts });
  const errors = [...state.discovery.hosts].filter(([, { error }]) => error);
  const [host, { error = '' } = {}] = errors[0] ?? [];
  const others = errors.length > 1 ? ` and ${errors.length - 1} more` : '';
  if (host) log(turn, pool, `no exit starts for ${host}${others} until dns finds it: ${error}`, 'warn');
  for (const [, known] of errors) known.error = undefined;
}

export function noteResolved({ state, steady }: Moment, { lookups }: Event & { type: 'resolved' }): void {
  const { hosts } = state.discovery;
  for (const [host, { address, error }] of lookups) {
    const known = hosts.get(host);
    const isNews = !address && !known?.address && !known?.hasFailed;
    hosts.set(host, {
      address: address ?? known?.address,
      askedAt: steady,
      hasFailed: !address,
      error: isNews ? error : undefined,
    });
  }
  reviewMembers(state);
}
