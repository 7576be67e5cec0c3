/** The supervisor's side of a gateway's hand-over. The gateway starts its successor itself, to pass it the sockets. */
import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { SUCCESSOR_FILE, type SuccessorOrder } from '../../../config/gateway-plan.ts';
import { ExitpoolError, messageOf } from '../../../lib/errors.ts';
import { writeAtomic } from '../../../lib/files.ts';
import type { ProcessSpec } from '../../render/process-spec.ts';
import type { AskToHandOver } from '../driver.ts';
import { MARKER, markerOf, noteMarker, retiredTitle, type Leftover } from './leftovers.ts';

export const GATEWAY = 'gateway';

/** Gives the successor's pid. The order is on disk only meanwhile, so a late or repeated call starts nothing. */
export async function orderSuccessor(
  { name, program, args, env, revision }: ProcessSpec,
  { cluster, log }: { cluster: string; log: string },
  ask: AskToHandOver,
): Promise<number> {
  const [plan, logDir, marker] = [args.at(-1)!, dirname(log), markerOf(cluster, name, revision)];
  const path = join(dirname(plan), SUCCESSOR_FILE);
  const order: SuccessorOrder = {
    ...{ version: 1, id: randomUUID(), program, args, log },
    env: { ...env, [MARKER]: marker },
    retiredTitle: `${retiredTitle(cluster)} ${plan}`,
  };
  await writeAtomic(path, JSON.stringify(order)).catch((error: unknown) => {
    throw new ExitpoolError('failed', `The gateway cannot be told to hand over, and serves on: ${messageOf(error)}`);
  });
  try {
    await noteMarker(logDir, `${name}.next`, marker, args);
    const pid = await ask(order.id);
    await noteMarker(logDir, name, marker, args);
    return pid;
  } finally {
    await Promise.allSettled([path, join(logDir, `${name}.next.marker`)].map((each) => rm(each)));
  }
}

/** A successor that the gateway has yet to hand over to, or to end. */
export function isStarting({ name, parent }: Leftover, all: Leftover[]): boolean {
  return name === GATEWAY && all.some((other) => other.name === GATEWAY && other.pid === parent);
}
