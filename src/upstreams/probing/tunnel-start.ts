/** sing-box listens before its WireGuard tunnels are up. A request made then counts the start as latency, and may be lost. */
import { setTimeout as sleep } from 'node:timers/promises';
import { pollUntil } from '../../lib/wait.ts';
import { hopsOf } from '../chain.ts';
import type { TaggedUpstream } from '../cores/tags.ts';
import type { RunningBatch } from './batch-process.ts';

/** A tunnel comes up just after "sing-box started", with no line of its own. A look-up that it loses is not sent again. */
export const TUNNEL_SETTLE_MS = 200;

export function hasTunnel(members: Pick<TaggedUpstream, 'upstream'>[]): boolean {
  return members.some(({ upstream }) => hopsOf(upstream).some(({ protocol }) => protocol === 'wireguard'));
}

/** Also ends when sing-box gives up, as it does for a peer that has no address. */
export async function untilTunnelsAreUp(
  batch: Pick<RunningBatch, 'output'>,
  limits: { timeoutMs: number; signal?: AbortSignal },
): Promise<void> {
  await pollUntil(async () => limits.signal?.aborted || /sing-box started|FATAL/.test(await batch.output()), {
    timeoutMs: limits.timeoutMs,
    everyMs: 50,
  });
  await sleep(TUNNEL_SETTLE_MS);
}
