import { z } from 'zod';
import { DAY, MINUTE, SECOND } from '../../../lib/units.ts';
import {
  attempting,
  duration,
  flag,
  httpUrl,
  listOf,
  oneOf,
  readFlag,
  reading,
  section,
  text,
  withForm,
} from '../../../lib/value-schemas.ts';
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
  domain: items(attempting(readDomainItem)).optional(),
  ip: items(attempting(readIpItem)).optional(),
  port: items(attempting(readPortItem))
    .transform((ranges) => ranges.flat())
    .optional(),
  network: oneOf(['tcp', 'udp']).optional(),
  client: items(attempting(readClientItem))
    .transform((cidrs) => cidrs.flat())
    .optional(),
  user: items(text).optional(),
  time: items(attempting(readTimeItem)).optional(),
  device: items(attempting(readDeviceItem)).optional(),
};

/** What is wrong with a rule's conditions taken together. */
export function faultOf(rule: Conditions): string | undefined {
  if (Object.keys(conditions).every((key) => rule[key as keyof Conditions] === undefined))
    return `needs a condition: one of ${Object.keys(conditions).join(', ')}`;
  return rule.domain && rule.ip
    ? 'has both domain and ip, and a destination is only one of them. Write two rules'
    : undefined;
}

const rule = section({ ...conditions, to: text }).superRefine((written, context) => {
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

const sniff = withForm(
  { kind: 'flag', choices: ['match'] },
  reading<Sniff>('match, true or false', (written) => (/^match$/i.test(written) ? 'match' : readFlag(written))),
);

export const routing = section({
  default: text.default('default'),
  private: text.default(DIRECT),
  rules: listOf(rule, MAX_RULES)
    .transform((rules) => rules.map((each, index) => ({ ...each, label: `routing.rules[${index}]` })))
    .default([]),
  lists: listOf(text, 32).default([]),
  timezone: reading('a time zone such as Europe/Berlin or UTC', (name) =>
    isTimeZone(name) ? name : undefined,
  ).optional(),
  sniff: sniff.default('match'),
  resolve: flag.default(false),
  geo: section({
    geosite: httpUrl.default(DEFAULT_GEO_URLS.geosite),
    geoip: httpUrl.default(DEFAULT_GEO_URLS.geoip),
    mirror: httpUrl.optional(),
    refresh: duration(MINUTE, 365 * DAY).prefault('7d'),
  }).prefault({}),
}).prefault({});

export const timeouts = section({
  idle: duration(SECOND, 7 * DAY).default(DAY),
  halfClosed: duration(SECOND, DAY).default(30 * SECOND),
}).prefault({});
