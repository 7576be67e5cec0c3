import { z } from 'zod';
import type { Immutable } from '../../../lib/immutable.ts';
import { total } from '../../../lib/numbers.ts';
import { listOf, section, shorthand } from '../../../lib/section-schemas.ts';
import { DAY, MINUTE, SECOND } from '../../../lib/units.ts';
import { printable } from '../../../lib/text.ts';
import * as v from '../../../lib/value-schemas.ts';
import { match } from './match.ts';

export const MAX_POOLS = 256;
/** Those that do not point at another. */
export const MAX_RUNNING_POOLS = 64;
const MAX_LABEL_LENGTH = 200;
export const MAX_EXITS_PER_POOL = 64;
/** Slots beyond `exits.max`, in which a new exit proves itself while the old one drains. */
const SPARE_SLOTS = 2;
export const MAX_SLOTS = 200;
/** The most that a pool with `exits: all` runs. */
export const MAX_EXITS_OF_ALL = 2000;
/** With `exits: all`, a pool of up to this many members gives each a core of its own. */
export const FEW_MEMBERS = 8;
const DEFAULT_EXITS = { min: 4, max: 8 };

const exitCount = v.integer(1, MAX_EXITS_PER_POOL);

/** With `all`, every member that works is in service, up to `max`. */
type ExitCounts = { min: number; max: number; all?: true };

const NO_EXITS: ExitCounts = { min: 0, max: 0 };
const ALL = 'all';
const isAll = (written: string): boolean => written.trim().toLowerCase() === ALL;

const exits: z.ZodType<ExitCounts> = shorthand(
  (written) => (isAll(written) ? { all: 'true' } : { min: written, max: written }),
  section({ min: exitCount.optional(), max: exitCount.optional(), all: v.flag.optional() })
    .refine(({ min, max, all }) => !all || (min ?? max) === undefined, 'all leaves no room for min or max')
    .transform(({ min, max, all }): ExitCounts => {
      if (all) return { min: 1, max: MAX_EXITS_OF_ALL, all };
      return {
        min: min ?? Math.min(DEFAULT_EXITS.min, max ?? Infinity),
        max: max ?? Math.max(DEFAULT_EXITS.max, min ?? 0),
      };
    })
    .refine(({ min, max }) => min <= max, 'min must not be above max'),
  z.union([exitCount, v.oneOf([ALL])]),
);

export const STRATEGIES = [
  'health_score',
  'least_connections',
  'round_robin',
  'weighted_latency',
  'random',
  'consistent_hash',
] as const;
export type Strategy = (typeof STRATEGIES)[number];

const scale = section({
  upAbove: v.integer(1, 1_000_000).default(50),
  downBelow: v.integer(0, 1_000_000).optional(),
  downAfter: v.duration(SECOND, DAY).prefault('5m'),
  cpuAbove: shorthand((written) => (v.readFlag(written) ? '80' : written), v.integer(1, 10_000), v.flag).optional(),
  memoryAbove: shorthand((written) => (v.readFlag(written) ? '500MB' : written), v.size, v.flag).optional(),
})
  .transform((limits) => ({ ...limits, downBelow: limits.downBelow ?? Math.min(10, limits.upAbove / 5) }))
  .refine(({ upAbove, downBelow }) => downBelow < upAbove, 'downBelow must be less than upAbove');

export const REGION = 'region';

const label = v.reading(`some text of up to ${MAX_LABEL_LENGTH} characters`, (written) =>
  written && written.length <= MAX_LABEL_LENGTH ? printable(written) : undefined,
);
const selected = v.reading("a pool, direct, reject or a server's name", (written) => written || undefined);

export const pool = section({
  label: label.optional(),
  match: match.optional(),
  prefer: v.oneOf(['best', 'listed']).default('best'),
  select: selected.optional(),
  choices: listOf(v.text, MAX_POOLS).default([]),
  fallback: listOf(v.text, MAX_POOLS).default([]),
  sameCountry: v.flag.optional(),
  distinct: v.flag.default(false),
  rotate: v.duration(SECOND, 30 * DAY).optional(),
  strategy: v.oneOf(STRATEGIES).default('health_score'),
  objective: v.oneOf(['alive', 'qualified', 'least_ping', 'least_load']).default('qualified'),
  affinity: v.oneOf(['site', 'client', 'none']).default('site'),
  maxRtt: v.duration(1, MINUTE).prefault('3s'),
  maxFailRate: v.decimal(0, 1).default(0.5),
  expected: exitCount.default(1),
  baselines: listOf(v.duration(1, MINUTE), 16).default([]),
  standby: v.flag.default(true),
  scale: scale.prefault({}),
  exits: exits.prefault({}),
  health: section({ url: v.httpUrl, status: v.integer(100, 599).optional() }).optional(),
})
  .superRefine(({ exits, sameCountry, rotate, prefer }, context) => {
    const choosers = { sameCountry, rotate, prefer: prefer === 'listed' };
    for (const [key, isSet] of Object.entries(choosers))
      if (exits.all && isSet)
        context.addIssue({
          code: 'custom',
          path: [key],
          message: 'chooses among servers, but exits: all uses them all',
        });
  })
  .transform((settings) => ({
    ...settings,
    // A pool for crawling wants as many places as it can get.
    sameCountry:
      settings.sameCountry ??
      !(settings.exits.all || settings.distinct || settings.rotate || settings.prefer === 'listed'),
    exits: takesNoServer(settings) ? NO_EXITS : settings.exits,
  }))
  .prefault({});

export type PoolSettings = Immutable<z.output<typeof pool>>;

/** The pool that a rule to a country code makes. */
export function countryPool(code: string): PoolSettings {
  return pool.parse({ match: { country: code }, exits: { min: '2', max: '4' } });
}

/** It has `match: []`. */
export function takesNoServer({ match }: { match?: { anyOf: readonly unknown[] } }): boolean {
  return match?.anyOf.length === 0;
}

/** It takes no server, and has others to send its connections to. */
export function onlyLeads(settings: PoolSettings): boolean {
  return takesNoServer(settings) && (settings.select !== undefined || settings.fallback.length > 0);
}

/** For exits with a core of their own. */
export function slotsFor({ exits }: PoolSettings): number {
  if (exits.all) return FEW_MEMBERS + SPARE_SLOTS;
  return exits.max > 0 ? exits.max + SPARE_SLOTS : 0;
}

/** The limit that these pools, none of which points at another, are past together, if any. */
export function excessIn(running: PoolSettings[]): string | undefined {
  if (running.length > MAX_RUNNING_POOLS)
    return `holds too many pools that do not point at another: the limit is ${MAX_RUNNING_POOLS}`;
  if (total(running.map(slotsFor)) <= MAX_SLOTS) return undefined;
  return `asks for too many exits: exits.max plus ${SPARE_SLOTS}, summed over the pools, is limited to ${MAX_SLOTS}`;
}

const poolName = z.string().regex(/^(?!direct$|reject$|region$)[a-z0-9][\w-]{0,31}$/i);

export const pools = z
  .record(poolName, pool, {
    error: ({ code }) =>
      code === 'invalid_key'
        ? 'a pool name is up to 32 letters, digits, - and _, and not direct, reject or region'
        : 'must be pool names, each with its settings',
  })
  .default({});
