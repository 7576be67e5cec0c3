/** Tests many upstreams with few processes: each short-lived core holds a batch of them. */
import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import pLimit, { type LimitFunction } from 'p-limit';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import { acceptsConnections } from '../../lib/net/endpoint.ts';
import { vlessDial, type Dial } from '../../lib/net/tunnel.ts';
import { Secret } from '../../lib/secret.ts';
import { allEnded } from '../../lib/wait.ts';
import { whyNot } from '../cores/capabilities.ts';
import { complaintIn } from '../cores/check.ts';
import type { CoreBinary, CoreBuild } from '../cores/core.ts';
import type { Upstream } from '../upstream.ts';
import { batchConfig, type BatchMember } from './batch-config.ts';
import { probeMember, type MemberProbeOptions, type TestResult } from './batch-probe.ts';
import { launchProcess, type Launch, type RunningBatch } from './batch-process.ts';
import { hasTunnel, untilTunnelsAreUp } from './tunnel-start.ts';

export type { Launch, RunningBatch, TestResult };

export interface BatchItem<Core extends CoreBuild = CoreBinary> {
  id: string;
  upstream: Upstream;
  core: Core;
}

export interface BatchOptions extends MemberProbeOptions {
  /** How many requests may be under way, over all cores. */
  concurrency: number;
  onResult: (id: string, result: TestResult) => void;
  /** Where the cores run. The default starts local processes. */
  launch?: Launch;
  /** What to do through each upstream, in place of one request for `target`. */
  examine?: (id: string, dial: Dial) => Promise<TestResult>;
}

type Member = BatchMember & { id: string };
type Run = BatchOptions & { launch: Launch; signal: AbortSignal; requests: LimitFunction };

const BATCH_SIZE = 250;
/** Each WireGuard upstream is a whole network stack. */
const WIREGUARD_BATCH_SIZE = 16;
const MAX_PROCESSES = 4;

/**
 * Reports each item once, as soon as it is known. After an abort it reports no more, and resolves when its cores
 * have stopped. If a core cannot start at all, which is no upstream's fault, it tests the rest and then rejects.
 */
export function testBatch(items: BatchItem[], options: BatchOptions): Promise<void>;
export function testBatch(items: BatchItem<CoreBuild>[], options: BatchOptions & { launch: Launch }): Promise<void>;
export async function testBatch(items: BatchItem<CoreBuild>[], options: BatchOptions): Promise<void> {
  const signal = AbortSignal.any(options.signal ? [options.signal] : []);
  setMaxListeners(0, signal);
  const launch = options.launch ?? (launchProcess as Launch<CoreBinary> as Launch);
  const run: Run = { ...options, signal, launch, requests: pLimit(options.concurrency) };
  const runnable = items.filter(({ id, core, upstream }) => {
    const error = whyNot(core, upstream);
    if (error) options.onResult(id, { ok: false, error });
    return !error;
  });
  const processes = pLimit(MAX_PROCESSES);
  await allEnded(
    intoBatches(runnable).map((batch) => processes(() => settle(batch[0].core, batch.map(asMember), run))),
  );
}

type Batch<Core extends CoreBuild> = [BatchItem<Core>, ...BatchItem<Core>[]];

export function intoBatches<Core extends CoreBuild>(items: BatchItem<Core>[]): Batch<Core>[] {
  const batches: Batch<Core>[] = [];
  const filling = new Map<string, Batch<Core>>();
  for (const item of items) {
    const size = batchSizeFor(item.upstream);
    const kind = `${item.core.name} ${item.core.version} ${size}`;
    const batch = filling.get(kind);
    if (batch && batch.length < size) batch.push(item);
    else {
      const fresh: Batch<Core> = [item];
      filling.set(kind, fresh);
      batches.push(fresh);
    }
  }
  return batches;
}

/** A chain with a tunnel runs alone: it may hold up its core's start, and its look-ups cannot be told from others'. */
function batchSizeFor(upstream: Upstream): number {
  if (!hasTunnel([{ upstream }])) return BATCH_SIZE;
  return upstream.via ? 1 : WIREGUARD_BATCH_SIZE;
}

export function asMember({ id, upstream }: BatchItem<CoreBuild>, index: number): Member {
  return { id, upstream, tag: `u${index}`, clientId: new Secret(randomUUID()) };
}

/** When the core refuses a batch or dies of it, halves are tried until the upstream at fault stands alone. */
async function settle(core: CoreBuild, members: Member[], run: Run, coreStarts = false): Promise<void> {
  if (run.signal.aborted) return;
  const { left, error } = await attempt(core, members, run);
  const [first] = left;
  if (!first || run.signal.aborted) return;
  if (!coreStarts) {
    const empty = await attempt(core, [], run);
    if (run.signal.aborted) return;
    if (empty.error)
      throw new ExitpoolError('unavailable', `${core.name} does not start, even with no upstream: ${empty.error}`);
  }
  if (members.length === 1) return run.onResult(first.id, { ok: false, error: error ?? `${core.name} stopped` });
  const middle = Math.ceil(left.length / 2);
  for (const half of [left.slice(0, middle), left.slice(middle)]) {
    if (half.length > 0) await settle(core, half, run, true);
  }
}

/** Runs one core, and gives back the members that got no fair test. */
async function attempt(core: CoreBuild, members: Member[], run: Run): Promise<{ left: Member[]; error?: string }> {
  let config = {};
  let batch: RunningBatch;
  try {
    batch = await run.launch(core, (listen) => (config = batchConfig(core, listen, members)), run.signal);
  } catch (error) {
    const complaint = complaintIn(messageOf(error), JSON.stringify(config));
    return { left: members, error: `config refused by ${core.name}: ${complaint}` };
  }
  const left: Member[] = [];
  const examine = (member: Member): Promise<TestResult> =>
    run.examine?.(member.id, vlessDial(batch.endpoint, member.clientId)) ?? probeMember(core, batch, member, run);
  const test = async (member: Member): Promise<void> => {
    if (run.signal.aborted) return;
    const result = left.length === 0 ? await examine(member) : undefined;
    const isFair = result && (result.ok || (await acceptsConnections(batch.endpoint, run.timeoutMs)));
    if (!isFair) left.push(member);
    else if (!run.signal.aborted) run.onResult(member.id, result);
  };
  try {
    if (hasTunnel(members)) await untilTunnelsAreUp(batch, run);
    await run.requests.map(members, test);
    return { left, error: left.length > 0 ? `${core.name} stopped while it dialled this server` : undefined };
  } finally {
    await batch.stop();
  }
}
