import { setTimeout as sleep } from 'node:timers/promises';
import type { Log } from '../lib/log.ts';
import { plural } from '../lib/text.ts';
import { formatDuration, SECOND } from '../lib/units.ts';
import type { Supervisor } from '../supervisor/supervisor.ts';

/** Nobody tells a pod that the Service has let it go. It waits at least this long, and until none has come for a while. */
const LETTING_GO_MS = 5 * SECOND;
const QUIET_MS = 2 * SECOND;
const LOOK_EVERY_MS = SECOND / 2;

/** Has a pod turn unready, and serve on until its last connection has ended or `kubernetes.drain` is over. */
export async function drain(supervisor: Supervisor, signal: AbortSignal, log: Log): Promise<void> {
  const { pod, drain: limitMs } = supervisor.topology.config.kubernetes;
  if (!pod) return;
  supervisor.isDraining = true;
  log.info(`draining: unready from now on, and open connections have ${formatDuration(limitMs)} to end`);
  const began = performance.now();
  let last = { open: 0, opened: -1 };
  let quietSince = began;
  while (!signal.aborted) {
    // A gateway that is silent may only be busy.
    const seen = await supervisor.gateway.call('drain', {}).catch(() => undefined);
    const now = performance.now();
    if (seen?.opened !== last.opened) quietSince = now;
    last = seen ?? last;
    if (last.open === 0 && now - began >= LETTING_GO_MS && now - quietSince >= QUIET_MS) return log.info('drained');
    if (now - began >= LETTING_GO_MS + limitMs)
      return log.warn(`kubernetes.drain is over: closing ${plural(last.open, 'connection')}`);
    await sleep(LOOK_EVERY_MS);
  }
}
