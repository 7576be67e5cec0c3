/** What of the state is stored, and under which keys. */
import type { z } from 'zod';
import { predecessorOf } from '../../cluster/topology/intent.ts';
import { readStored } from '../../lib/stored-map.ts';
import { DAY } from '../../lib/units.ts';
import { restoreLedger, takeUnsavedUsage } from '../../users/usage.ts';
import { backgroundBatchSchema } from '../policy/discovery/state.ts';
import { latestSpeedSchema, speedResultSchema } from '../policy/health/speed.ts';
import { spentSchema } from '../policy/health/state.ts';
import { banSchema, poolOverrideSchema } from '../policy/overrides/state.ts';
import { failoverSchema } from '../policy/placement/state.ts';
import { upstreamIdIn, type State } from '../policy/state.ts';

/** Providers drop servers and bring them back, so an unlisted upstream's history is kept this long. */
const KEEP_UNLISTED_MS = 7 * DAY;

/** The values that are few enough to be compared whole at every save. */
export function smallEntries(state: State): Map<string, string> {
  const entries: [string, unknown][] = [
    ...[...state.overrides.bans].map(([id, ban]): [string, unknown] => [`ban:${id}`, ban]),
    ...[...state.overrides.pools].map(([pool, override]): [string, unknown] => [`override:${pool}`, override]),
    ['failovers', state.placement.failovers],
    ['spent', state.health.spent],
    ['prospected', state.discovery.backgroundBatches],
  ];
  return new Map(entries.map(([key, value]) => [key, JSON.stringify(value)]));
}

export function isSmallKey(key: string): boolean {
  return /^(ban:|override:|failovers$|spent$|prospected$)/.test(key);
}

/** The values per upstream and per user that changed since the last call, or all of them. */
export function takeUnsaved(state: State, { all = false } = {}): Map<string, string | undefined> {
  const [{ records, speeds }, { egresses }] = [state.health, state.placement];
  const changes = new Map([
    ...takeUnsavedUsage(state.ledger, all),
    ...records.takeUnsaved(all),
    ...egresses.takeUnsaved(all),
  ]);
  for (const id of speeds.takeChanged(all)) {
    changes.set(`speedtest:${id}:latest`, JSON.stringify(speeds.get(id)?.latest));
    changes.set(`speedtest:${id}:history`, JSON.stringify(speeds.get(id)?.history));
  }
  return changes;
}

/** Takes stored values in. The store may have been out of reach at start, so what was learned since then wins. */
export function restore(state: State, stored: ReadonlyMap<string, string>, now: number): void {
  const read = <T>(key: string, schema: z.ZodType<T>): T | undefined => readStored(stored.get(key), schema);
  const fill = <T>(map: Map<string, T>, key: string, value: T | undefined): void => {
    if (value && !map.has(key)) map.set(key, value);
  };
  const { records, speeds } = state.health;
  for (const key of stored.keys()) {
    const [kind, id = '', part] = key.split(':');
    if (kind === 'ban') fill(state.overrides.bans, id, read(key, banSchema));
    if (kind === 'override') fill(state.overrides.pools, id, read(key, poolOverrideSchema));
    const latest = kind === 'speedtest' && part === 'latest' && !speeds.has(id) && read(key, latestSpeedSchema);
    if (latest) speeds.adopt(id, { latest, history: read(`speedtest:${id}:history`, speedResultSchema.array()) ?? [] });
  }
  records.restore(stored);
  state.placement.egresses.restore(stored);
  restoreLedger(state.ledger, stored);
  const starting = new Set(state.intent.exits.filter(predecessorOf).map(({ id }) => id));
  const failovers = read('failovers', failoverSchema.array()) ?? [];
  for (const failover of failovers)
    if (failover.outcome === 'under way' && !starting.has(failover.to.exit)) failover.outcome = 'called off';
  state.placement.failovers.unshift(...failovers);
  state.discovery.backgroundBatches.unshift(...(read('prospected', backgroundBatchSchema.array()) ?? []));
  const spent = read('spent', spentSchema);
  if (spent?.day !== Math.floor(now / DAY)) return;
  const since = state.health.spent.day === spent.day ? state.health.spent : undefined;
  for (const count of ['speedTestBytes', 'probes', 'probeBytes'] as const) spent[count] += since?.[count] ?? 0;
  for (const [pool, bytes] of since?.byFleet ?? []) {
    const stored = new Map(spent.byFleet);
    spent.byFleet = [...stored.set(pool, (stored.get(pool) ?? 0) + bytes)];
  }
  state.health.spent = spent;
}

export function forgetUnlisted(state: State, now: number): void {
  const forget = <T>(map: Map<string, T>, lastSeen: (value: T) => number): void => {
    for (const [key, value] of map)
      if (now - lastSeen(value) >= KEEP_UNLISTED_MS && !state.setup.candidates.has(upstreamIdIn(key))) map.delete(key);
  };
  forget(state.health.records, ({ triedAt }) => triedAt);
  forget(state.health.speeds, ({ latest }) => latest.at);
  forget(state.placement.egresses, ({ at }) => at);
}
