/** This folder carries out an operator's choices, and keeps them in force. */
import type { Hold } from '../../../cluster/topology/intent.ts';
import type { Strategy } from '../../../config/sections/pools.ts';

export interface Overrides {
  /** By upstream id. One with an end only keeps the upstream from being chosen. */
  bans: Map<string, { name: string; at: number; until?: number }>;
  pools: Map<string, PoolOverride>;
  /** What an operator chose on HAProxy's page, by exit, until the intent has taken it in. */
  holds: Map<string, Hold | 'ready'>;
}

export interface PoolOverride {
  strategy?: Strategy;
  atLeast?: number;
  atMost?: number;
  /** Upstream ids. */
  pins?: string[];
  /** What the profile said when the operator chose otherwise. */
  insteadOf?: { strategy: Strategy; exits: string };
}

export const newOverrides = (): Overrides => ({ bans: new Map(), pools: new Map(), holds: new Map() });
