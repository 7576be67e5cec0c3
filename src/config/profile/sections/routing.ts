import { z } from 'zod';
import { listOf, section } from '../../../lib/section-schemas.ts';
import { didYouMean } from '../../../lib/text.ts';
import { DAY, MINUTE, SECOND } from '../../../lib/units.ts';
import * as v from '../../../lib/value-schemas.ts';
import {
  readClientItem,
  readDaysItem,
  readDeviceItem,
  readDomainItem,
  readIpItem,
  readPortItem,
  readTimeItem,
} from '../../../routing/items.ts';
import type { Sniff } from '../../../routing/router.ts';
import { DIRECT, partsOf, type Conditions } from '../../../routing/rule.ts';
import { isTimeZone } from '../../../routing/time.ts';
import { ruleSets } from './rule-sets.ts';

const MAX_RULES = 20_000;
const MAX_ITEMS = 50_000;

/** An empty list must not pass for an absent condition, which would match everything. */
const items = <T>(item: z.ZodType<T>): z.ZodType<T[]> =>
  listOf(item, MAX_ITEMS).refine(({ length }) => length > 0, 'is empty, so the rule could never match');

export const conditions = {
  domain: items(v.attempting(readDomainItem)).optional(),
  ip: items(v.attempting(readIpItem)).optional(),
  port: items(v.attempting(readPortItem))
    .transform((ranges) => ranges.flat())
    .optional(),
  network: v.oneOf(['tcp', 'udp']).optional(),
  client: items(v.attempting(readClientItem))
    .transform((cidrs) => cidrs.flat())
    .optional(),
  user: items(v.text).optional(),
  time: items(v.attempting(readTimeItem)).optional(),
  days: items(v.attempting(readDaysItem))
    .transform((days) => [...new Set(days.flat())].sort())
    .optional(),
  device: items(v.attempting(readDeviceItem)).optional(),
};

const nested: z.ZodType<Conditions> = z.lazy(() => group);
const ofProfile = {
  ...conditions,
  set: items(v.text).optional(),
  all: items(nested).optional(),
  any: items(nested).optional(),
  not: nested.optional(),
};
const KEYS = Object.keys(ofProfile) as (keyof Conditions)[];

/** Complains of what is wrong with conditions taken together. */
function checkTogether(written: Conditions, context: z.RefinementCtx): void {
  const complain = (message: string, ...path: string[]): void => context.addIssue({ code: 'custom', path, message });
  // A key with nothing after it arrives as undefined, and leaving it out would widen the rule.
  for (const [key, value] of Object.entries(written)) if (value === undefined) complain('is empty', key);
  if (KEYS.every((key) => written[key] === undefined)) complain(`needs a condition: one of ${KEYS.join(', ')}`);
  if (written.domain && written.ip)
    complain('has both domain and ip, and a destination is only one of them. Write two rules');
}

const group = section(ofProfile).superRefine(checkTogether);
const rule = section({ ...ofProfile, resolve: v.flag.optional(), to: v.text }).superRefine(checkTogether);

const DEFAULT_GEO_URLS = {
  geosite: 'https://github.com/v2fly/domain-list-community/releases/latest/download/dlc.dat',
  geoip: 'https://github.com/v2fly/geoip/releases/latest/download/geoip.dat',
};

const readSniff = (written: string): Sniff | undefined => (/^match$/i.test(written) ? 'match' : v.readFlag(written));
const sniff = v.reading('match, true or false', readSniff, { kind: 'flag', choices: ['match'] });

const timeZone = v.reading('a time zone such as Europe/Berlin or UTC', (name) => (isTimeZone(name) ? name : undefined));

export const routing = section({
  default: v.text.default('default'),
  private: v.text.default(DIRECT),
  rules: listOf(rule, MAX_RULES)
    .transform((rules) => rules.map((each, index) => ({ ...each, label: `routing.rules[${index}]` })))
    .default([]),
  ruleSets,
  lists: listOf(v.text, 32).default([]),
  timezone: timeZone.optional(),
  sniff: sniff.default('match'),
  resolve: v.flag.default(false),
  geo: section({
    geosite: v.httpUrl.default(DEFAULT_GEO_URLS.geosite),
    geoip: v.httpUrl.default(DEFAULT_GEO_URLS.geoip),
    mirror: v.httpUrl.optional(),
    refresh: v.duration(MINUTE, 365 * DAY).prefault('7d'),
  }).prefault({}),
})
  .transform((written, context) => {
    const known = Object.keys(written.ruleSets);
    for (const [index, each] of written.rules.entries()) {
      const complain = (message: string, ...keys: string[]): void =>
        context.addIssue({ code: 'custom', path: ['rules', index, ...keys], message });
      const parts = partsOf<Conditions>(each);
      for (const name of parts.flatMap(({ set }) => set ?? [])) {
        if (!Object.hasOwn(written.ruleSets, name))
          complain(`there is no set "${name}" under routing.ruleSets.${didYouMean(name, known)}`);
      }
      if (each.resolve && !parts.some(({ ip, set }) => ip ?? set))
        complain('is only for a rule with ip or set', 'resolve');
      // A container's clock is in UTC, so the machine's own zone would mean two things.
      const timed = (['time', 'days'] as const).find((key) => parts.some((part) => part[key]));
      if (!written.timezone && timed) complain('needs routing.timezone, such as Europe/Berlin or UTC', timed);
    }
    return written;
  })
  .prefault({});

/** With the paths of its lists and sets changed. */
export function withPaths<T extends { lists: string[]; ruleSets: Record<string, { file?: string }> }>(
  written: T,
  change: (path: string) => string,
): T {
  const sets = Object.entries(written.ruleSets).map(
    ([name, set]) => [name, { ...set, file: set.file && change(set.file) }] as const,
  );
  return { ...written, lists: written.lists.map(change), ruleSets: Object.fromEntries(sets) };
}

export const timeouts = section({
  idle: v.duration(SECOND, 7 * DAY).default(DAY),
  halfClosed: v.duration(SECOND, DAY).default(30 * SECOND),
}).prefault({});
