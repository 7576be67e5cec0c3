/** This folder says where a connection goes: rules as users write them, and the matcher that applies them. */

export const DIRECT = 'direct';
export const REJECT = 'reject';
/** The label of the built-in routes for private names and addresses. */
export const PRIVATE_LABEL = 'routing.private';
/** Of `all`, `any` and `not` inside each other. */
export const MAX_NESTING = 8;

export type PortRange = readonly [from: number, to: number];

/** Minutes since midnight. A range whose end is not after its start runs across midnight. */
export interface TimeRange {
  from: number;
  to: number;
}

/** Every condition that is present must hold, and one item of a list is enough for its condition. */
export interface Conditions {
  domain?: readonly string[];
  ip?: readonly string[];
  port?: readonly PortRange[];
  network?: 'tcp' | 'udp';
  /** CIDRs. */
  client?: readonly string[];
  user?: readonly string[];
  time?: readonly TimeRange[];
  /** Lower-case parts of a User-Agent. */
  device?: readonly string[];
}

export interface Rule extends Conditions {
  /** How messages name it, such as `routing.rules[2]`. */
  label: string;
  /** Its file and line. */
  place?: string;
  /** A pool, `direct` or `reject`. */
  to: string;
}

/** Whether a `domain` or `ip` item names a list. */
export function isListReference(item: string): boolean {
  return /^(geosite|geoip|ext):/.test(item);
}
