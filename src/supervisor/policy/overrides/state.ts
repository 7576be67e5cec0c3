/** This folder carries out an operator's choices, and keeps them in force. */
import { z } from 'zod';
import type { Hold } from '../../../cluster/topology/intent.ts';
import { STRATEGIES } from '../../../config/profile/sections/pools.ts';

export const banSchema = z.object({ name: z.string(), at: z.number(), until: z.number().optional() });

export const poolOverrideSchema = z.object({
  strategy: z.enum(STRATEGIES).optional(),
  atLeast: z.int().optional(),
  atMost: z.int().optional(),
  /** Upstream ids. */
  pins: z.array(z.string()).optional(),
  /** Their names by id, for when they have left the list. */
  pinNames: z.record(z.string(), z.string()).optional(),
  /** What the profile said when the operator chose otherwise. */
  insteadOf: z.object({ strategy: z.string(), exits: z.string() }).optional(),
});
export type PoolOverride = z.output<typeof poolOverrideSchema>;

export class Overrides {
  /** By upstream id. One with an end only keeps the upstream from being chosen. */
  bans = new Map<string, z.output<typeof banSchema>>();
  pools = new Map<string, PoolOverride>();
  /** What an operator chose on HAProxy's page, by exit, until the intent has taken it in. */
  holds = new Map<string, Hold | 'ready'>();
}
