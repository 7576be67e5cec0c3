/**
 * Kills a process of ours that hangs, so that it is started again. That cuts connections, so silence alone is not
 * enough: the system must also show that the process is not merely busy.
 */
import { setMaxListeners } from 'node:events';
import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Deployer } from '../../cluster/deploy/deployer.ts';
import type { ProcessManager } from '../../cluster/runtime/process-manager.ts';
import { livenessChecksOf, type LivenessCheck, type LivenessProbe } from '../../cluster/topology/liveness.ts';
import { messageOf, systemCode } from '../../lib/errors.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { Context } from '../context.ts';

/**
 * Silence is counted in looks, a second apart. So a pause of our own, or the machine's sleep, counts as one.
 * A frozen worker can silence HAProxy's master too, and is dealt with first.
 */
const LOOKS = { frozen: 3, frozenMaster: 6, blocked: 5, missing: 5 };
/** Spinning is counted in CPU time, of which a starved process gets little. */
const SPIN_MS = { usual: 4 * SECOND, loadingRules: MINUTE };

export interface WatchdogParts {
  processes: Pick<ProcessManager, 'status' | 'activity' | 'signal'>;
  isLoadingRules(): boolean;
  /** `restarted` is the process, where that was done. */
  tell(message: string, restarted?: string): void;
  signal: AbortSignal;
  lookMs?: number;
}

/** Gives the function that stops it. */
export function startWatchdog({ runtime, listener, log }: Context, deployer: Deployer): () => void {
  const ending = new AbortController();
  setMaxListeners(0, ending.signal);
  const watchdog = new Watchdog({
    processes: runtime.processes,
    isLoadingRules: () => deployer.isLoadingRules,
    tell(message, restarted) {
      if (restarted) listener.hung(restarted);
      log.warn(message);
      listener.decided({ type: 'log', level: 'warn', message });
    },
    signal: ending.signal,
  });
  const timer = setInterval(() => {
    for (const check of deployer.topology ? livenessChecksOf(deployer.topology) : []) void watchdog.check(check);
  }, 2 * SECOND);
  return () => {
    clearInterval(timer);
    ending.abort();
  };
}

export class Watchdog {
  readonly #parts: WatchdogParts;
  readonly #underway = new Set<string>();

  constructor(parts: WatchdogParts) {
    this.#parts = parts;
  }

  /** Resolves once the process has answered or been dealt with, or at once if this check is still under way. */
  async check(check: LivenessCheck): Promise<void> {
    const { processes, signal } = this.#parts;
    const who = check.isMaster ? `${check.process}'s master` : check.process;
    if (this.#underway.has(who) || !processes.status(check.process).running) return;
    this.#underway.add(who);
    try {
      const fault = await this.#examine(check);
      if (!fault) return;
      // A restart of the master would cut every connection, and waking it cuts none.
      await processes.signal(check.process, check.isMaster ? 'SIGCONT' : 'SIGKILL');
      const message = `${who} ${fault} and does not answer, so it is ${check.isMaster ? 'woken' : 'restarted'}`;
      this.#parts.tell(message, check.isMaster ? undefined : check.process);
    } catch (error) {
      if (!signal.aborted) this.#parts.tell(`${who} does not answer, and cannot be restarted: ${messageOf(error)}`);
    } finally {
      this.#underway.delete(who);
    }
  }

  /** Says how it hangs, if it does. An answer to the first probe clears it, however late. */
  async #examine({ process, probe, control, queuesWhenFull, isMaster }: LivenessCheck): Promise<string | undefined> {
    const { processes, signal, lookMs = SECOND } = this.#parts;
    const first = new Probe(probe);
    let latest: Probe | undefined, atControl: Probe | undefined;
    const isOver = (): boolean =>
      first.isAnswered || latest?.isAnswered || signal.aborted || !processes.status(process).running;
    let [frozen, blocked, missing, cpuAtStart] = [0, 0, 0, NaN];
    try {
      for (;;) {
        await sleep(lookMs, undefined, { signal });
        const activity = isOver() ? undefined : await processes.activity(process);
        if (!activity || isOver()) return undefined;
        const { state, cpuMs = NaN } = activity;
        missing = (latest ?? first).isMissing && !isMaster ? missing + 1 : 0;
        if (missing >= LOOKS.missing) return 'has lost its socket file';
        // One that does not listen is starting, or out of our reach.
        if (state !== 'stopped' && !first.isAccepted && missing === 0) return undefined;
        const mayBeBusy = !control || atControl?.isAnswered === true;
        const mayBeFull = mayBeBusy && (!control || queuesWhenFull);
        frozen = state === 'stopped' ? frozen + 1 : 0;
        blocked = state === 'asleep' && !mayBeFull ? blocked + 1 : 0;
        if (mayBeBusy || Number.isNaN(cpuAtStart)) cpuAtStart = cpuMs;
        if (frozen >= (isMaster ? LOOKS.frozenMaster : LOOKS.frozen)) return 'is frozen';
        if (blocked >= LOOKS.blocked) return 'is blocked';
        if (cpuMs - cpuAtStart >= (this.#parts.isLoadingRules() ? SPIN_MS.loadingRules : SPIN_MS.usual)) return 'spins';
        // The first may have been lost on its way.
        latest?.close();
        latest = new Probe(probe);
        if (control && (!atControl || atControl.isAnswered)) atControl = new Probe(control);
      }
    } finally {
      for (const each of [first, latest, atControl]) each?.close();
    }
  }
}

/** The kernel accepts for a frozen server too, but only one that runs closes the connection. */
class Probe {
  isAccepted = false;
  isAnswered = false;
  isMissing = false;
  readonly #socket: Socket;

  constructor({ address, request }: LivenessProbe) {
    this.#socket = connect(address, () => (this.isAccepted = true))
      .on('end', () => (this.isAnswered = true))
      .on('error', (error) => {
        this.isAnswered ||= this.isAccepted || systemCode(error) === 'ECONNRESET';
        this.isMissing = systemCode(error) === 'ENOENT';
      })
      .resume();
    if (request) this.#socket.write(request);
    else this.#socket.end();
  }

  close(): void {
    this.#socket.destroy();
  }
}
