/** A user's secrets besides the password. All follow from their key, so a new key revokes them. */
import { createHmac } from 'node:crypto';
import { asUuid } from '../lib/hash.ts';
import type { User } from './user.ts';

/** Their id on the share port; for Trojan, their password there. */
export function shareIdOf(user: User): string {
  return asUuid(derived(user, 'share').toString('hex'));
}

/** What the share core shows the gateway for them. */
export function hopIdOf(user: User): string {
  return asUuid(derived(user, 'hop').toString('hex'));
}

export function tokenOf(user: User): string {
  return derived(user, 'subscription').subarray(0, 18).toString('base64url');
}

function derived({ key }: User, purpose: string): Buffer {
  return createHmac('sha256', key.reveal()).update(purpose).digest();
}
