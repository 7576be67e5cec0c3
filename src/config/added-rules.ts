/** Rules that were added through the API. They are kept as they were given, and go before the profile's own. */
import { z } from 'zod';
import { ExitpoolError, messageOf } from '../lib/errors.ts';
import type { Log } from '../lib/log.ts';
import { didYouMean } from '../lib/text.ts';
import { readVersioned, storedFile, writeVersioned, type VersionedFile } from '../lib/versioned-file.ts';
import { readExpiry } from '../routing/moments.ts';
import { REJECT, type Rule } from '../routing/rule.ts';
import type { Config } from './config.ts';
import { conditions } from './profile/sections/routing.ts';
import { resolveTargets, strangersIn } from './references.ts';

const scalar = z.union([z.string(), z.number()]);
const items = z.union([scalar, z.array(scalar)]).optional();

/** Each of the API's names for a condition, with the profile's. */
const CONDITIONS = {
  domain: 'domain',
  ip: 'ip',
  country: 'ip',
  port: 'port',
  network: 'network',
  client_ip_range: 'client',
  user: 'user',
  time_range: 'time',
  days: 'days',
  source_device: 'device',
} as const;
type Key = keyof typeof CONDITIONS;

const ACTIONS = [
  z.object({ pool: z.string() }),
  z.object({ country: z.string() }),
  z.object({ lift: z.literal(true) }),
];

export const addedRule = z.object({
  id: z.string(),
  name: z.string().min(1).max(200),
  // To pass over a mistyped condition would widen the rule, so that is refused.
  condition: z.strictObject(
    Object.fromEntries(Object.keys(CONDITIONS).map((key) => [key, items])) as Record<Key, typeof items>,
    { error: (issue) => (issue.code === 'unrecognized_keys' ? unknownKeys(issue.keys, CONDITIONS) : undefined) },
  ),
  action: z.union([z.string(), ...ACTIONS]),
  priority: z.int().default(100),
  enabled: z.boolean().default(true),
  expires: z.int().positive().optional(),
});
export type AddedRule = z.output<typeof addedRule>;

/** It lets unknown keys through, for `readNewRule` to name. */
export const newRule = addedRule
  .omit({ id: true })
  .extend({
    action: z
      .union([z.string(), ...ACTIONS.map((action) => action.loose())], {
        error: 'must be a pool, a country code, direct, reject or {"lift": true}',
      })
      .describe('A pool, a country code, direct or reject; or {"lift": true}, to pass the timed rules that reject'),
    expires: z
      .string({ error: 'must be a duration such as 1h, or a moment' })
      .max(100)
      .nullish()
      .describe('A duration such as 1h, or a moment'),
  })
  .loose();

/** The rule as it is kept, and what its author may not have meant. Throws `bad_input` for one that does not fit. */
export function readNewRule(
  given: z.output<typeof newRule>,
  id: string,
  config: Config,
  now = Date.now(),
): { rule: AddedRule; warnings: string[] } {
  const { expires: written, ...rest } = given;
  const expiry = typeof written === 'string' && { expires: readExpiry(written, config.routing.timezone, now) };
  const rule = addedRule.parse({ ...rest, ...expiry, id });
  // A rule that is off must be sound too.
  const { routing } = withAddedRules({ ...config, routing: { ...config.routing, rules: [] } }, [
    { ...rule, enabled: true },
  ]);
  const { condition, action } = rule;
  const { country, ip } = condition;
  const warnings = [
    ...ignoredKeys(given, Object.keys(newRule.shape), Object.keys(CONDITIONS)),
    ...(typeof action === 'string' ? [] : Object.keys(given.action))
      .filter((key) => !Object.hasOwn(action as object, key))
      .map((key) => `"action.${key}" is ignored: an action is one pool, one country or a lift.`),
    ...(ip !== undefined && country !== undefined ? ['Either of ip and country is enough for this rule.'] : []),
    ...strangersIn(routing.rules, config.users),
  ];
  return { rule, warnings };
}

function ignoredKeys(given: object, known: string[], conditionKeys: string[]): string[] {
  return Object.keys(given)
    .filter((key) => !known.includes(key))
    .map(
      (key) =>
        `"${key}" is ignored: a rule has no such key.${conditionKeys.includes(key) ? ' It belongs in condition.' : didYouMean(key, known)}`,
    );
}

function unknownKeys(keys: string[], known: object): string {
  const advice = (key: string): string =>
    didYouMean(key, Object.keys(known)) || ` Known keys: ${Object.keys(known).join(', ')}.`;
  return keys.map((key) => `unknown key "${key}".${advice(key)}`).join(' ');
}

export function hasExpired({ expires = Infinity }: AddedRule, now: number): boolean {
  return now >= expires;
}

export function byPriority(rules: AddedRule[]): AddedRule[] {
  return rules.toSorted((a, b) => a.priority - b.priority);
}

/** Throws `bad_input` for a rule that does not fit the profile. */
export function withAddedRules(config: Config, added: AddedRule[]): Config {
  const rules = byPriority(added)
    .filter(({ enabled }) => enabled)
    .map(ruleOf);
  if (rules.length === 0) return config;
  // The API has no place to state a zone, so its rules fall back on UTC.
  const timezone = config.routing.timezone ?? 'UTC';
  const routing = { ...config.routing, timezone, rules: [...rules, ...config.routing.rules] };
  return resolveTargets({ ...config, routing }, ([, , index, key], message) => {
    const place = rules[Number(index)]?.label ?? 'pools';
    throw new ExitpoolError('bad_input', `${place}: ${key === 'to' ? 'action ' : ''}${message}`);
  });
}

/**
 * For stored rules, which an edit of the profile may have left behind. One whose pool is gone rejects its traffic
 * rather than let it go elsewhere, and gets a note.
 */
export function withStoredRules(config: Config, stored: AddedRule[]): { config: Config; notes: string[] } {
  const faultIn = (rule: AddedRule): string | undefined => {
    try {
      return void withAddedRules({ ...config, users: [], routing: { ...config.routing, rules: [] } }, [rule]);
    } catch (error) {
      return messageOf(error);
    }
  };
  const notes: string[] = [];
  const fitting = stored.flatMap((rule) => {
    const fault = faultIn(rule);
    if (!fault) return rule;
    const rejecting = { ...rule, action: REJECT };
    const isLost = faultIn(rejecting);
    notes.push(`${fault} Until it is removed, ${isLost ? 'it is passed over' : 'what it matches is rejected'}`);
    return isLost ? [] : rejecting;
  });
  return { config: withAddedRules(config, fitting), notes };
}

export function labelOf({ id, name }: Pick<AddedRule, 'id' | 'name'>): string {
  return `the API's rule ${id} (${name})`;
}

/** Throws `bad_input` for a condition that cannot be read. */
export function ruleOf({ id, name, condition, action, expires }: AddedRule): Rule {
  const label = labelOf({ id, name });
  const refuse = (cause: string): never => {
    throw new ExitpoolError('bad_input', `${label}: ${cause}`);
  };
  const rule: Record<string, unknown> = {};
  for (const [key, given] of Object.entries(condition) as [Key, z.output<typeof items>][]) {
    if (given === undefined) continue;
    const written = [given].flat().map((item) => (key === 'country' ? `geoip:${item}` : String(item)));
    // Unlike the profile's author, a caller of the API may have no business with this machine's files.
    if (written.some((item) => /^\s*ext:/i.test(item))) refuse('ext: lists can be named in the profile only');
    const own = CONDITIONS[key];
    const { data, error } = conditions[own].safeParse(own === 'network' ? written.join() : written);
    if (error) refuse(`condition.${key}: ${error.issues[0]?.message}`);
    rule[own] = rule[own] ? [rule[own], data].flat() : data;
  }
  if (Object.keys(rule).length === 0) refuse(`needs a condition: one of ${Object.keys(CONDITIONS).join(', ')}`);
  if (rule.domain && rule.ip) {
    const other = condition.ip === undefined ? 'country' : 'ip';
    refuse(`has both domain and ${other}, and a destination is only one of them. Write two rules`);
  }
  if (expires) rule.expires = expires;
  if (isLift(action)) return { ...rule, label, to: REJECT, lifts: true };
  const to = typeof action === 'string' ? action : 'pool' in action ? action.pool : action.country;
  return { ...rule, label, to: to.toLowerCase() === 'block' ? REJECT : to };
}

function isLift(action: AddedRule['action']): action is { lift: true } {
  return typeof action !== 'string' && 'lift' in action;
}

/** A file and not the store, since `route` and `generate` read it while nothing runs. */
function rulesFile(dir: string): VersionedFile<{ rules: AddedRule[] }> {
  return {
    ...storedFile(dir, 'rules.json', z.object({ rules: z.array(addedRule) })),
    version: 2,
    oldest: 1,
    spare: true,
  };
}

export async function loadAddedRules(dir: string, log: Log): Promise<AddedRule[]> {
  return (await readVersioned(rulesFile(dir), log))?.rules ?? [];
}

export async function saveAddedRules(dir: string, rules: AddedRule[]): Promise<void> {
  // A reader of version 1 would keep a rule past its expiry. It can still have a file that holds nothing new.
  const isNew = rules.some(({ expires, condition, action }) => expires ?? condition.days ?? isLift(action));
  await writeVersioned({ ...rulesFile(dir), version: isNew ? 2 : 1 }, { rules });
}
