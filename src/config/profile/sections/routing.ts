import { z } from 'zod';
import { listOf, section } from '../../../lib/section-schemas.ts';
import { DAY, MINUTE, SECOND } from '../../../lib/units.ts';
import * as v from '../../../lib/value-schemas.ts';
import {
  readClientItem,
  readDeviceItem,
  readDomainItem,
  readIpItem,
  readPortItem,
  readTimeItem,
} from '../../../routing/items.ts';
import type { Sniff } from '../../../routing/router.ts';
import { DIRECT, type Conditions } from '../../../routing/rule.ts';
import { isTimeZone } from '../../../routing/time.ts';

export const MAX_RULES = 2000;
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
  device: items(v.attempting(readDeviceItem)).optional(),
};

/** What is wrong with a rule's conditions taken together. */
function faultOf(rule: Conditions): string | undefined {
  if (Object.keys(conditions).every((key) => rule[key as keyof Conditions] === undefined))
    return `needs a condition: one of ${Object.keys(conditions).join(', ')}`;
  return rule.domain && rule.ip
    ? 'has both domain and ip, and a destination is only one of them. Write two rules'
    : undefined;
}

const rule = section({ ...conditions, to: v.text }).superRefine((written, context) => {
  // A key with nothing after it arrives as undefined, and leaving it out would widen the rule.
  for (const [key, value] of Object.entries(written))
    if (value === undefined) context.addIssue({ code: 'custom', path: [key], message: 'is empty' });
  const message = faultOf(written);
  if (message) context.addIssue({ code: 'custom', message });
});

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
}).prefault({});

export const timeouts = section({
  idle: v.duration(SECOND, 7 * DAY).default(DAY),
  halfClosed: v.duration(SECOND, DAY).default(30 * SECOND),
}).prefault({});
