import { byPriority, hasExpired, ruleOf, type AddedRule } from '../../../config/added-rules.ts';
import type { Layers } from '../../../config/layers.ts';
import { canLift } from '../../../routing/matcher.ts';
import { routesOf } from '../../../routing/routes.ts';
import { isTimed, namesUser, REJECT, type Conditions, type Rule } from '../../../routing/rule.ts';
import { rulebookOf, type IndexedRoute } from '../../../routing/rulebook.ts';
import { formatMinute, isInForce, WEEKDAYS } from '../../../routing/time.ts';
import { timeOf } from './nodes.ts';

export type AddedRuleView = Omit<AddedRule, 'expires'> & { expires_at: string | null; warnings: string[] };

export interface TimedRuleView {
  /** Null for one of the profile, which the API cannot remove. */
  id: string | null;
  source: 'api' | 'profile';
  name: string;
  /** Its file and line. */
  place: string | null;
  /** Null for one that lifts. */
  to: string | null;
  lifts: boolean;
  /** Such as `21:00-07:00`. Null for whole days. */
  time: string[] | null;
  /** Such as `mon`. Null for every day. */
  days: string[] | null;
  expires_at: string | null;
  enabled: boolean;
  /** By its own time, days and expiry, whether or not it is lifted. */
  in_force: boolean;
  /** It is a block that a lift for the whole user passes. */
  can_be_lifted: boolean;
  /** Its keys besides `user`, `time` and `days`. With none, it is for all of the user's traffic. */
  other_conditions: string[];
}

export interface TimedRules {
  timezone: string;
  /** The profile has no `routing.timezone`, so it is UTC. */
  timezone_is_default: boolean;
  rules: TimedRuleView[];
}

const OTHER_CONDITIONS = ['domain', 'ip', 'set', 'port', 'network', 'client', 'device', 'all', 'any', 'not'] as const;

export function currentRules({ addedRules }: Layers, now: number): AddedRule[] {
  return byPriority(addedRules).filter((rule) => !hasExpired(rule, now));
}

export function addedRuleView({ expires, ...rule }: AddedRule, warnings: string[]): AddedRuleView {
  return { ...rule, expires_at: timeOf(expires), warnings };
}

/** The rules that name a user and go by the clock, or lift those that do, in the order that they apply. */
export function timedRulesOf(name: string, layers: Layers, now: number): TimedRules {
  const { routing } = layers.profile;
  const { timezone, rules } = routing;
  const indexed = (rule: Rule): IndexedRoute => rulebookOf(routesOf({ ...routing, rules: [rule] })).routes[0]!;
  const viewOf = (rule: Rule, added?: AddedRule): TimedRuleView | [] => {
    const { label, place, to, lifts = false, time, days, expires } = rule;
    if (!namesUser(rule, name) || !(isTimed<Conditions>(rule) || lifts || expires)) return [];
    const enabled = added?.enabled ?? true;
    return {
      id: added?.id ?? null,
      source: added ? 'api' : 'profile',
      name: added?.name ?? label,
      place: place ?? null,
      to: lifts ? null : to,
      lifts,
      time: time?.map((range) => `${formatMinute(range.from)}-${formatMinute(range.to)}`) ?? null,
      days: days?.map((day) => WEEKDAYS[day]!.slice(0, 3)) ?? null,
      expires_at: timeOf(expires),
      enabled,
      in_force: enabled && isInForce(rule, timezone, now),
      can_be_lifted: to === REJECT && !lifts && canLift({}, indexed(rule)),
      other_conditions: OTHER_CONDITIONS.filter((key) => rule[key] !== undefined),
    };
  };
  const added = currentRules(layers, now).flatMap((rule) => {
    try {
      return viewOf(ruleOf(rule), rule);
    } catch {
      // One that cannot be read is passed over, and the list of rules says so.
      return [];
    }
  });
  return {
    timezone: timezone ?? 'UTC',
    timezone_is_default: timezone === undefined,
    rules: [...added, ...rules.flatMap((rule) => viewOf(rule))],
  };
}
