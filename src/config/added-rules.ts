/** Rules that were added through the API. They are kept as they were given, and go before the profile's own. */
import { z } from 'zod';
import { ExitpoolError, messageOf } from '../lib/errors.ts';
import type { Log } from '../lib/log.ts';
import { readVersioned, storedFile, writeVersioned, type VersionedFile } from '../lib/versioned-file.ts';
import { REJECT, type Rule } from '../routing/rule.ts';
import type { Config } from './config.ts';
import { conditions, faultOf } from './profile/sections/routing.ts';
import { resolveTargets } from './references.ts';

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
  source_device: 'device',
} as const;
type Key = keyof typeof CONDITIONS;

export const newRule = z.object({
  name: z.string().min(1).max(200),
  condition: z.strictObject(
    Object.fromEntries(Object.keys(CONDITIONS).map((key) => [key, items])) as Record<Key, typeof items>,
  ),
  action: z
    .union([z.string(), z.object({ pool: z.string() }), z.object({ country: z.string() })])
    .describe('A pool, a country code, direct or reject'),
  priority: z.int().default(100),
  enabled: z.boolean().default(true),
});

const addedRule = newRule.extend({ id: z.string() });
export type AddedRule = z.output<typeof addedRule>;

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
 * rather than let it go elsewhere, and one whose user is gone matches nobody. Each gets a note.
 */
export function withStoredRules(config: Config, stored: AddedRule[]): { config: Config; notes: string[] } {
  const faultIn = (rule: AddedRule): string | undefined => {
    const users = rule.condition.user === undefined ? [] : config.users;
    try {
      return void withAddedRules({ ...config, users, routing: { ...config.routing, rules: [] } }, [rule]);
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

function ruleOf({ id, name, condition, action }: AddedRule): Rule {
  const label = `the API's rule ${id} (${name})`;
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
  const fault = faultOf(rule);
  if (fault) refuse(fault);
  const to = typeof action === 'string' ? action : 'pool' in action ? action.pool : action.country;
  return { ...rule, label, to: to.toLowerCase() === 'block' ? REJECT : to };
}

/** A file and not the store, since `route` and `generate` read it while nothing runs. */
function rulesFile(dir: string): VersionedFile<{ rules: AddedRule[] }> {
  return { ...storedFile(dir, 'rules.json', z.object({ rules: z.array(addedRule) })), spare: true };
}

export async function loadAddedRules(dir: string, log: Log): Promise<AddedRule[]> {
  return (await readVersioned(rulesFile(dir), log))?.rules ?? [];
}

export async function saveAddedRules(dir: string, rules: AddedRule[]): Promise<void> {
  await writeVersioned(rulesFile(dir), { rules });
}
