/**
 * Keeps what should be running, so that a restart resumes from it.
 * In format 1, an exit's phase is four fields and its times are times of day.
 */
import { z } from 'zod';
import type { Log } from '../../lib/log.ts';
import { Secret } from '../../lib/secret.ts';
import { readVersioned, storedFile, writeVersioned } from '../../lib/versioned-file.ts';
import type { Upstream } from '../../upstreams/upstream.ts';
import {
  emptyIntent,
  isRetired,
  leavingOf,
  predecessorOf,
  withTimesMoved,
  type Exit,
  type ExitStatus,
  type Intent,
  type Leaving,
  type Phase,
} from '../topology/intent.ts';
import { MAX_SHARED_CORES, SEATS } from '../topology/seating.ts';

interface StoredPhase {
  status: ExitStatus;
  leaving?: Leaving;
  retired?: boolean;
  replaces?: string;
}

interface StoredExit extends Omit<Exit, 'phase' | 'upstream' | 'startedAt'>, StoredPhase {
  upstream: Omit<Exit['upstream'], 'dial'> & { dial: Upstream };
  startedAt?: number;
}

export type StoredIntent = Omit<Intent, 'exits' | 'clockSkew'> & { exits: StoredExit[] };

const outline = z.object({
  pools: z.array(z.object({ name: z.string(), index: z.int(), target: z.int() })),
  slots: z.array(z.string().nullable()),
  cores: z
    .array(
      z.object({
        number: z.int().min(1).max(MAX_SHARED_CORES),
        binary: z.object({ name: z.string(), version: z.string(), path: z.string() }),
        idleSeconds: z.number(),
        seats: z.array(z.string().nullable()).max(SEATS),
      }),
    )
    .optional(),
  exits: z.array(
    z.object({
      id: z.string(),
      pool: z.string(),
      slot: z.int().positive(),
      status: z.enum(['starting', 'running', 'standby', 'draining', 'down']),
      weight: z.number(),
      core: z.object({ name: z.string(), path: z.string() }),
      settings: z.object({ checkTarget: z.object({ host: z.string(), port: z.number() }) }),
      upstream: z.object({ id: z.string(), dial: z.object({}) }),
    }),
  ),
  exitsStarted: z.int(),
  barred: z.array(z.object({ name: z.string(), why: z.string(), until: z.number().optional() })).optional(),
});

/** Checked but not rebuilt: the schema would reorder the keys, and the same intent would be saved as other bytes. */
export const storedIntentSchema = z.custom<StoredIntent>((data) => outline.safeParse(data).success);

export async function loadIntent(dir: string, log: Log): Promise<Intent> {
  const stored = await readVersioned(storedFile(dir, 'intent.json', storedIntentSchema), log);
  return stored ? fromStoredIntent(stored) : emptyIntent();
}

export async function saveIntent(dir: string, intent: Intent): Promise<void> {
  await writeVersioned(storedFile(dir, 'intent.json', storedIntentSchema), toStoredIntent(intent));
}

export function fromStoredIntent(stored: StoredIntent): Intent {
  const exits = stored.exits.map(({ status, leaving, retired, replaces, ...exit }) => ({
    ...exit,
    upstream: { ...exit.upstream, dial: new Secret(exit.upstream.dial) },
    startedAt: exit.startedAt ?? 0,
    phase: phaseOf({ status, leaving, retired, replaces }),
  }));
  return { ...stored, exits, clockSkew: 0 };
}

function phaseOf({ status, leaving, retired, replaces }: StoredPhase): Phase {
  if (status === 'starting') return { name: 'trial', status, replaces };
  if (retired || status === 'draining') return { name: 'retired', status: status === 'down' ? status : 'draining' };
  return leaving ? { name: 'leaving', status, leaving } : { name: 'active', status };
}

export function toStoredIntent({ clockSkew, ...intent }: Intent): StoredIntent {
  return { ...intent, exits: intent.exits.map((exit) => toStoredExit(withTimesMoved(exit, clockSkew))) };
}

function toStoredExit(exit: Exit): StoredExit {
  const { phase, ...rest } = exit;
  return {
    ...rest,
    upstream: { ...exit.upstream, dial: exit.upstream.dial.reveal() },
    status: phase.status,
    leaving: leavingOf(exit),
    retired: isRetired(exit) || undefined,
    replaces: predecessorOf(exit),
  };
}
