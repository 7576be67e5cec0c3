/** Checks what one part of a profile says about another. */
import { didYouMean, someOf } from '../lib/text.ts';
import type { Complain } from '../lib/value-schemas.ts';
import { DIRECT, REJECT, usersNamedIn, type Rule } from '../routing/rule.ts';
import { isCountryCode } from '../upstreams/countries/geography.ts';
import { loopFrom, pointersOf, withoutPointing } from './pointers.ts';
import {
  countryPool,
  excessIn,
  MAX_POOLS,
  pool,
  REGION,
  takesNoServer,
  type PoolSettings,
} from './profile/sections/pools.ts';

interface Routed {
  pools: Record<string, PoolSettings>;
  routing: { default: string; private: string; rules: readonly Rule[] };
  users: readonly { name: string; pool?: string }[];
}

/** Spells every pool and user as they are spelt themselves, and makes the pools that are only referred to: `default`, and those of countries. */
export function resolveTargets<T extends Routed>(profile: T, complain: Complain): T {
  const pools = withUsualNames(profile.pools, complain);
  const labelled = byLabel(profile.pools, complain);
  const find = (written: string, others: string[]): string | undefined => {
    if (Object.hasOwn(pools, written) || others.includes(written)) return written;
    const name = written.trim().toLowerCase();
    return (
      [...Object.keys(pools), ...others].find((each) => each.toLowerCase() === name) ?? labelled.get(written.trim())
    );
  };
  const resolve = (written: string, path: PropertyKey[], others: string[]): string => {
    const found = find(written, others);
    if (found) return found;
    const known = [...Object.keys(pools), ...others];
    const name = written.trim().toLowerCase();
    const country = name === 'uk' ? 'gb' : name;
    if (name === 'default') pools.default = pool.parse({});
    else if (isCountryCode(country)) pools[country] ??= countryPool(country);
    else complain(path, `must be one of ${known.join(', ')}, or a country code.${didYouMean(written, known)}`);
    return country;
  };
  const target = (written: string, ...path: PropertyKey[]): string =>
    resolve(written, ['routing', ...path], [DIRECT, REJECT]);

  const { routing } = profile;
  const targets = { default: target(routing.default, 'default'), private: target(routing.private, 'private') };
  const spellings = new Map(profile.users.map(({ name }) => [name.toLowerCase(), name]));
  const rules = routing.rules.map((rule, index) => {
    const user = rule.user?.map((name) => spellings.get(name.toLowerCase()) ?? name);
    return { ...rule, ...(user && { user }), to: target(rule.to, 'rules', index, 'to') };
  });
  const users = profile.users.map((user, index) =>
    user.pool ? { ...user, pool: resolve(user.pool, ['users', index, 'pool'], [DIRECT, REJECT]) } : user,
  );
  for (const [written, settings] of Object.entries(profile.pools)) {
    const name = usualName(written);
    const path = ['pools', written, 'fallback'];
    const fallback = settings.fallback.map((each) => resolve(each, path, [REGION]));
    if (fallback.includes(name)) complain(path, 'names its own pool');
    if (fallback.includes(REGION) && !settings.match?.country)
      complain(path, 'region needs match.country, to know what is near');
    const choices = settings.choices.map((each) => resolve(each, ['pools', written, 'choices'], [DIRECT, REJECT]));
    if (choices.includes(name)) complain(['pools', written, 'choices'], 'names its own pool');
    const isMenu = takesNoServer(settings) && fallback.length === 0;
    let select = settings.select ?? (isMenu ? choices[0] : undefined);
    if (select !== undefined && namesPool(select, settings, find(select, [DIRECT, REJECT])))
      select = resolve(select, ['pools', written, 'select'], [DIRECT, REJECT]);
    pools[name] = { ...settings, fallback, choices: [...new Set(choices)], select };
  }
  const pointers = pointersOf(pools);
  const looping = Object.keys(profile.pools).find((written) => loopFrom(pointers, usualName(written)));
  if (looping) complain(['pools', looping, 'select'], `makes a loop: ${loopFrom(pointers, usualName(looping))}`);
  if (Object.keys(pools).length === 0) pools.default = pool.parse({});
  const excess =
    Object.keys(pools).length > MAX_POOLS
      ? `holds too many pools: the limit is ${MAX_POOLS}`
      : excessIn(Object.values(withoutPointing(pools, pointers)));
  if (excess) complain(['pools'], excess);
  return { ...profile, pools, users, routing: { ...routing, ...targets, rules } };
}

/** Whether a `select` means a pool, `direct` or `reject`. Servers come and go, so any other name is taken for one. */
function namesPool(select: string, settings: PoolSettings, found: string | undefined): boolean {
  if (found === select || takesNoServer(settings)) return true;
  if (settings.match?.anyOf.some(({ upstream }) => upstream?.includes(select))) return false;
  return found !== undefined || select === 'default' || (select === select.toLowerCase() && isCountryCode(select));
}

function byLabel(written: Routed['pools'], complain: Complain): Map<string, string> {
  const names = new Map<string, string>();
  for (const [name, { label }] of Object.entries(written)) {
    if (label === undefined) continue;
    if (names.has(label)) complain(['pools', name, 'label'], `is the label of ${names.get(label)} too`);
    names.set(label, usualName(name));
  }
  return names;
}

/** The API and the commands know `default` and a country's pool in lower case, however the profile has them. */
function usualName(written: string): string {
  const name = written.toLowerCase();
  return name === 'default' || isCountryCode(name) ? name : written;
}

function withUsualNames(written: Routed['pools'], complain: Complain): Routed['pools'] {
  const seen = new Set<string>();
  for (const name of Object.keys(written)) {
    if (seen.has(name.toLowerCase())) complain(['pools', name], 'is the name of an earlier pool, whatever its case');
    seen.add(name.toLowerCase());
  }
  return Object.fromEntries(Object.entries(written).map(([name, settings]) => [usualName(name), settings]));
}

/** A rule may name a user who is not there, or is yet to come. It keeps the name, and so matches nobody in their place. */
export function strangersIn(rules: readonly Rule[], users: Routed['users']): string[] {
  const names = new Set(users.map(({ name }) => name));
  const known = new Set([...names].map((name) => name.toLowerCase()));
  return rules.flatMap((rule) => {
    const { place, label } = rule;
    const user = usersNamedIn(rule);
    const strangers = user.filter((name) => !known.has(name.toLowerCase()));
    const [first] = strangers;
    if (first === undefined) return [];
    const quoted = someOf(strangers.map((name) => `"${name}"`));
    const alone = strangers.length === user.length ? 'matches nobody' : 'matches only its other users';
    const outcome = rule.user?.length === user.length ? alone : 'may not match whom it should';
    const note = `names ${quoted}, who ${strangers.length > 1 ? 'are not users' : 'is not a user'}, so it ${outcome}`;
    const advice = didYouMean(first, names);
    return [place, label, advice ? `${note}.${advice}` : note].filter(Boolean).join(': ');
  });
}
