/** What of the state is stored, and under which keys. */
import { z } from 'zod';
import { predecessorOf } from '../../cluster/topology/intent.ts';
import { STRATEGIES } from '../../config/sections/pools.ts';
import { readStored } from '../../lib/stored-map.ts';
import { TrackedMap } from '../../lib/tracked-map.ts';
import { DAY } from '../../lib/units.ts';
import { restoreLedger, takeUnsavedUsage } from '../../users/usage.ts';
import type { HealthRecord } from '../policy/health/record.ts';
import type { SpeedRecord } from '../policy/health/speed.ts';
import { upstreamIdIn, type State } from '../policy/state.ts';

/** Providers drop servers and bring them back, so an unlisted upstream's history is kept this long. */
const KEEP_UNLISTED_MS = 7 * DAY;

const party = z.object({ exit: z.string(), upstream: z.string(), name: z.string() });
const speedResult = z.object({
  at: z.number(),
  mbps: z.number(),
  latencyMs: z.number().optional(),
  source: z.enum(['test', 'traffic']),
});
const SCHEMAS = {
  // The store has the released names for a quarantine.
  health: z
    .looseObject({
      samples: z.array(z.object({ at: z.number(), ms: z.number().nullable() })),
      triedAt: z.number(),
      bench: z.object({ since: z.number(), until: z.number() }).optional(),
      benchings: z.number(),
    })
    .transform(({ bench, benchings, ...rest }): HealthRecord => ({
      ...rest,
      quarantine: bench,
      quarantines: benchings,
    })),
  latest: speedResult.extend({ endpoints: z.array(z.looseObject({ endpoint: z.string(), bytes: z.number() })) }),
  history: z.array(speedResult),
  egress: z.object({ address: z.string(), country: z.string().optional(), at: z.number() }),
  ban: z.object({ name: z.string(), at: z.number(), until: z.number().optional() }),
  override: z.looseObject({
    strategy: z.enum(STRATEGIES).optional(),
    atLeast: z.int().optional(),
    atMost: z.int().optional(),
    pins: z.array(z.string()).optional(),
  }),
  failovers: z.array(
    z.object({
      at: z.number(),
      pool: z.string(),
      from: party,
      to: party,
      reason: z.string(),
      optional: z.boolean(),
      outcome: z.enum(['under way', 'done', 'rolled back', 'called off']),
    }),
  ),
  spent: z.object({ day: z.number(), speedTestBytes: z.number(), probes: z.number(), probeBytes: z.number() }),
  backgroundBatches: z.array(z.object({ at: z.number(), count: z.number() })),
};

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
  const changes = new Map(takeUnsavedUsage(state.ledger, all));
  const put = (key: string, value: object | undefined): void => void changes.set(key, value && JSON.stringify(value));
  for (const key of records.takeChanged(all)) put(`server_health:${key}`, storedRecord(records.get(key)));
  for (const id of egresses.takeChanged(all)) put(`egress:${id}`, egresses.get(id));
  for (const id of speeds.takeChanged(all)) {
    put(`speedtest:${id}:latest`, speeds.get(id)?.latest);
    put(`speedtest:${id}:history`, speeds.get(id)?.history);
  }
  return changes;
}

function storedRecord(record: HealthRecord | undefined): object | undefined {
  if (!record) return undefined;
  const { quarantine, quarantines, ...rest } = record;
  return { ...rest, bench: quarantine, benchings: quarantines };
}

/** Takes stored values in. The store may have been out of reach at start, so what was learned since then wins. */
export function restore(state: State, stored: ReadonlyMap<string, string>, now: number): void {
  const read = <T>(key: string, schema: z.ZodType<T>): T | undefined => readStored(stored, key, schema);
  const fill = <T>(map: Map<string, T>, key: string, value: T | undefined): void => {
    if (!value || map.has(key)) return;
    if (map instanceof TrackedMap) map.adopt(key, value);
    else map.set(key, value);
  };
  for (const key of stored.keys()) {
    const [kind, id = '', part] = key.split(':');
    if (kind === 'server_health') fill<HealthRecord>(state.health.records, id, read(key, SCHEMAS.health));
    if (kind === 'egress') fill(state.placement.egresses, id, read(key, SCHEMAS.egress));
    if (kind === 'ban') fill(state.overrides.bans, id, read(key, SCHEMAS.ban));
    if (kind === 'override') fill(state.overrides.pools, id, read(key, SCHEMAS.override));
    const latest = kind === 'speedtest' && part === 'latest' ? read(key, SCHEMAS.latest) : undefined;
    fill<SpeedRecord>(
      state.health.speeds,
      id,
      latest && { latest, history: read(`speedtest:${id}:history`, SCHEMAS.history) ?? [] },
    );
  }
  restoreLedger(state.ledger, stored);
  const starting = new Set(state.intent.exits.filter(predecessorOf).map(({ id }) => id));
  const failovers = read('failovers', SCHEMAS.failovers) ?? [];
  for (const failover of failovers)
    if (failover.outcome === 'under way' && !starting.has(failover.to.exit)) failover.outcome = 'called off';
  state.placement.failovers.unshift(...failovers);
  state.discovery.backgroundBatches.unshift(...(read('prospected', SCHEMAS.backgroundBatches) ?? []));
  const spent = read('spent', SCHEMAS.spent);
  if (spent?.day !== Math.floor(now / DAY)) return;
  const since = state.health.spent.day === spent.day ? state.health.spent : undefined;
  for (const count of ['speedTestBytes', 'probes', 'probeBytes'] as const) spent[count] += since?.[count] ?? 0;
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
