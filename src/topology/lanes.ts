/**
 * The entry tells the relay whose connection it is by the end of the VLESS id, its lane. v2ray has no other way to pass
 * that on, so each lane has its own outbounds and its own copy of the rules that lead to a pool.
 */
import { sha256 } from '../base/hash.ts';
import { Secret } from '../base/secret.ts';
import type { Profile } from '../profile/profile.ts';

export const LANE_BYTES = 6;
/** Clients without a login are dealt onto this many lanes, by address. */
export const ADDRESS_LANES = 16;

export function userLane(name: string): string {
  return sha256(name).slice(0, 2 * LANE_BYTES);
}

export function addressLane(index: number): string {
  return index.toString(16).padStart(2 * LANE_BYTES, '0');
}

export function idOnLane(tunnelId: Secret, lane: string): Secret {
  return new Secret(tunnelId.reveal().slice(0, -2 * LANE_BYTES) + lane);
}

/** Without `retry` the relay is still needed to read lanes. */
export function isRelayed({ retry, needsLogin, pools }: Profile): boolean {
  return retry || needsLogin || Object.values(pools).some(({ affinity }) => affinity === 'client');
}
