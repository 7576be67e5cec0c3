/** This folder says where a connection goes: rules as users write them, and the matcher that applies them. */

export const DIRECT = 'direct';
export const REJECT = 'reject';
/** The label of the built-in routes for private names and addresses. */
export const PRIVATE_LABEL = 'routing.private';
/** The routes that are taken when no rule matches. The user's name follows the second. */
export const DEFAULT_LABEL = 'routing.default';
export const USERS_POOL_LABEL = 'the pool of the user ';
/** Before a rule set's name, where it is told as the item that matched. */
export const SET_PREFIX = 'set:';

export type PortRange = readonly [from: number, to: number];

/** Minutes since midnight. A range whose end is not after its start runs across midnight. */
export interface TimeRange {
  from: number;
  to: number;
}

/** When a rule is in force. */
export interface Schedule {
  time?: readonly TimeRange[];
  /** Monday is 0. */
  days?: readonly number[];
  /** The first moment at which it no longer is. Only the API's rules have one. */
  expires?: number;
}

/** Those that do not ask for the destination's name or address. */
export interface PlainConditions extends Schedule {
  port?: readonly PortRange[];
  network?: 'tcp' | 'udp';
  /** CIDRs. */
  client?: readonly string[];
  user?: readonly string[];
  /** Lower-case parts of a User-Agent. */
  device?: readonly string[];
}

/** Every condition that is present must hold, and one item of a list is enough for its condition. */
export interface Conditions extends PlainConditions, Nesting<Conditions> {
  domain?: readonly string[];
  ip?: readonly string[];
  /** Names of rule sets. */
  set?: readonly string[];
}

interface Nesting<T> {
  all?: readonly T[];
  any?: readonly T[];
  not?: T;
}

export interface Rule extends Conditions {
  /** How messages name it, such as `routing.rules[2]`. */
  label: string;
  /** Its file and line. */
  place?: string;
  /** A pool, `direct` or `reject`. */
  to: string;
  /** A name that gets as far as this rule is looked up, for it and for the rules after it. */
  resolve?: boolean;
  /** It sends nothing anywhere, whatever `to` says. What it matches passes the timed rules that reject. */
  lifts?: boolean;
}

export interface RuleSet {
  /** Its names and addresses, as a rulebook spells them. */
  entries: string[];
  /** Its other lines: those with ports, logic or lists. */
  compounds: { number: number; line: string; conditions: Conditions }[];
  hasNames: boolean;
  /** A line asks for an address, and lacks `no-resolve`. */
  wantsAddress: boolean;
}

/** The conditions, and all that are nested in them. */
export function partsOf<T extends Nesting<T>>(whole: T): T[] {
  const { all, any, not } = whole;
  if (!all && !any && !not) return [whole];
  return [whole, ...[all ?? [], any ?? [], not ? [not] : []].flatMap((list) => list.flatMap(partsOf))];
}

/** Whether it has a `time` or `days` anywhere. */
export function isTimed<T extends Nesting<T> & Schedule>(rule: T): boolean {
  return partsOf(rule).some(({ time, days }) => time ?? days);
}

export function usersNamedIn(rule: Conditions): string[] {
  return partsOf(rule).flatMap(({ user }) => user ?? []);
}

/** Whether a `domain` or `ip` item names a list. */
export function isListReference(item: string): boolean {
  return /^(geosite|geoip|ext):/.test(item);
}

/** Whether a target is no pool. */
export const isWayOut = (target: string): boolean => target === DIRECT || target === REJECT;

export function namesUser(rule: Rule, name: string): boolean {
  return usersNamedIn(rule).some((each) => each.toLowerCase() === name.toLowerCase());
}
