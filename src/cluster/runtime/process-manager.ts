import { coalesce } from '../../lib/coalesce.ts';
import { ExitpoolError, messageOf } from '../../lib/errors.ts';
import type { Log } from '../../lib/log.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { masked } from '../../lib/secret.ts';
import { formatDuration, MB, SECOND } from '../../lib/units.ts';
import type { ProcessSpec } from '../render/process-spec.ts';
import type { AskToHandOver, Command, Driver, Ran } from './driver.ts';

const FIRST_BACKOFF_MS = 100;
const LONGEST_BACKOFF_MS = 30 * SECOND;
/** A process that ran this long was not in a crash loop. */
const STEADY_MS = 10 * SECOND;

export interface ProcessStatus {
  /** Whether the wanted revision is running. */
  running: boolean;
  /** Unexpected ends in a row. A long enough run clears the count. */
  crashes: number;
  /** For an exit: why its shared core does not take it. */
  refusal?: string;
}

export interface Usage {
  /** Of one core, since the reading before; absent in the first. */
  cpuPercent?: number;
  memoryMb: number;
}

export interface Activity {
  /** `working` includes waiting for a CPU or for the disk. */
  state: 'stopped' | 'working' | 'asleep';
  /** Since its start. Only of one that is working, as Docker takes up to a second to tell. */
  cpuMs?: number;
}

interface Kept extends ProcessStatus {
  revision: string;
  startedAt: number;
  notBefore: number;
  /** This revision did not start as a successor, so the one before it serves on. */
  hasFailedHandover?: boolean;
  cpu?: { at: number; ms: number };
}

/** Keeps processes running, over any driver: it compares what runs with what is wanted, and closes the gap. */
export class ProcessManager {
  readonly #driver: Driver;
  readonly #log: Log;
  #unwatch?: () => void;
  readonly #listeners: (() => void)[] = [];
  #specs?: ProcessSpec[];
  #temporary?: ProcessSpec;
  #wanted?: Map<string, ProcessSpec>;
  readonly #kept = new Map<string, Kept>();
  readonly #busy = new Map<string, Promise<void>>();
  /** Names acted on since the current listing began, which says nothing reliable about them. */
  readonly #touched = new Set<string>();
  readonly #askers = new Map<string, AskToHandOver>();
  /** The latest hand-over that a new revision brought about. */
  #lastUpdate?: { name: string; outcome: Promise<void>; endedAt: number };
  #timer?: NodeJS.Timeout;
  #listingFailed = false;

  constructor(driver: Driver, log: Log) {
    this.#driver = driver;
    this.#log = log;
  }

  /** From now on keeps these running, and stops all others. */
  keep(specs: ProcessSpec[]): Promise<void> {
    this.#unwatch ??= this.#driver.watch(() => void this.#compare());
    this.#specs = specs;
    return this.settle();
  }

  /** Runs a short-lived process beside those that are kept; with none, ends it. */
  runTemporary(spec: ProcessSpec | undefined): Promise<void> {
    this.#temporary = spec;
    return this.settle();
  }

  /** Resolves after one try at each process that differs from what is wanted. Later tries back off. */
  async settle(): Promise<void> {
    if (!this.#specs) return;
    this.#wanted = new Map(this.#specs.concat(this.#temporary ?? []).map((spec) => [spec.name, spec]));
    for (const [name, { revision }] of this.#kept)
      if (this.#wanted.get(name)?.revision !== revision) this.#kept.delete(name);
    // The second round reaches what was busy during the first.
    for (let round = 0; round < 2; round++) {
      await this.#compare();
      await Promise.all(this.#busy.values());
    }
  }

  status(name: string): ProcessStatus {
    const { running = false, crashes = 0, startedAt = 0 } = this.#kept.get(name) ?? {};
    return { running, crashes: running && performance.now() - startedAt > STEADY_MS ? 0 : crashes };
  }

  /** Calls `listener` whenever a process has started or ended. */
  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  async usage(name: string): Promise<Usage | undefined> {
    const kept = this.#kept.get(name);
    // It may end while it is being measured.
    const used = kept?.running ? await this.#driver.usage(name).catch(() => undefined) : undefined;
    if (!kept || !used) return undefined;
    const before = kept.cpu;
    kept.cpu = { at: performance.now(), ms: used.cpuMs };
    const cpuPercent = before && Math.max(0, (100 * (kept.cpu.ms - before.ms)) / (kept.cpu.at - before.at));
    return { cpuPercent, memoryMb: used.memoryBytes / MB };
  }

  /** What the system shows it to be doing, if it tells. */
  async activity(name: string): Promise<Activity | undefined> {
    const states = await this.#driver.threadStates(name).catch((): string[] => []);
    if (states.length === 0) return undefined;
    if (states.some((state) => /^[Tt]/.test(state))) return { state: 'stopped' };
    if (states.every((state) => /^[SIZ]/.test(state))) return { state: 'asleep' };
    return { state: 'working', cpuMs: (await this.#driver.usage(name).catch(() => undefined))?.cpuMs };
  }

  /** One that is killed is started again, as after a crash. */
  async signal(name: string, signal: 'SIGKILL' | 'SIGCONT'): Promise<void> {
    await this.#driver.signal(name, signal);
    // Docker may tell of the end while it still lists the container as running.
    void this.#compare();
  }

  /** Starts it afresh, on a config that was changed under the same revision. Its earlier crashes no longer count. */
  async restart(name: string): Promise<void> {
    while (this.#busy.has(name)) await this.#busy.get(name);
    this.#kept.delete(name);
    this.#act(name, () => this.#replace(name, this.#wanted?.get(name)));
    await this.#busy.get(name);
  }

  /** From now on that process is replaced by a hand-over, where it and the runtime can do one. */
  handsOver(name: string, ask: AskToHandOver): void {
    if (this.#driver.handOver) this.#askers.set(name, ask);
  }

  /** Has the program on disk take over from the one that runs, which serves on if this rejects. */
  async handOver(name: string): Promise<void> {
    const askedAt = performance.now();
    await this.settle();
    while (this.#busy.has(name)) await this.#busy.get(name);
    if (this.#lastUpdate?.name === name && this.#lastUpdate.endedAt >= askedAt) return this.#lastUpdate.outcome;
    const [spec, ask] = [this.#wanted?.get(name), this.#askers.get(name)];
    if (!ask) throw new ExitpoolError('conflict', `Only a native cluster's ${name} can hand over its sockets.`);
    if (!spec) throw new ExitpoolError('unavailable', `The ${name} is not running.`);
    const handover = this.#driver.handOver!(spec, ask);
    this.#act(name, () => handover.catch(() => {}));
    await handover;
  }

  run(spec: ProcessSpec, command: Command): Promise<Ran> {
    return this.#driver.run(spec, command);
  }

  /** The last lines that it printed, without its secrets. */
  async output(name: string): Promise<string> {
    const secrets = this.#wanted?.get(name)?.secrets ?? [];
    // One that never started has printed nothing.
    const printed = await this.#driver.output(name).catch(() => '');
    return masked(printed, secrets).trim();
  }

  /** Stops watching, and leaves running what runs. */
  async release(): Promise<void> {
    this.#specs = this.#wanted = undefined;
    this.#unwatch?.();
    clearTimeout(this.#timer);
    await Promise.all(this.#busy.values());
  }

  readonly #compare = coalesce(async () => {
    const wanted = this.#wanted;
    if (!wanted) return;
    this.#touched.clear();
    const running = await this.#list(wanted);
    if (!running || wanted !== this.#wanted) return;
    for (const name of new Set([...wanted.keys(), ...running.keys()])) {
      if (this.#busy.has(name) || this.#touched.has(name)) continue;
      const spec = wanted.get(name);
      if (!spec) this.#act(name, () => this.#replace(name));
      else if (running.get(name) === false && !this.#kept.get(name)?.hasFailedHandover)
        this.#act(name, () => this.#update(spec));
      else this.#ensureRunning(spec, running.has(name));
    }
    this.#wakeForRestarts();
  });

  async #list(wanted: Map<string, ProcessSpec>): Promise<Map<string, boolean> | undefined> {
    const running = await this.#driver.list(wanted).catch((error: unknown) => {
      if (!this.#listingFailed) this.#log.warn(`cannot see which processes run: ${messageOf(error)}`);
      return undefined;
    });
    this.#listingFailed = !running;
    return running;
  }

  #ensureRunning(spec: ProcessSpec, running: boolean): void {
    const kept = this.#keptFor(spec);
    if (running) this.#markRunning(kept);
    else if (kept.running) this.#act(spec.name, async () => this.#crashed(spec, await this.#driver.ending(spec.name)));
    else if (performance.now() >= kept.notBefore) this.#act(spec.name, () => this.#start(spec));
  }

  async #update(spec: ProcessSpec): Promise<void> {
    const ask = this.#askers.get(spec.name);
    if (!ask) return this.#replace(spec.name, spec);
    const outcome = this.#driver.handOver!(spec, ask);
    try {
      await outcome;
    } catch (error) {
      // A stop cuts every connection, so it is only for one that cannot hand over. One that hangs is the watchdog's.
      if (error instanceof ExitpoolError && error.code === 'unavailable') return this.#replace(spec.name, spec);
      this.#keptFor(spec).hasFailedHandover = true;
      this.#log.error(messageOf(error));
    }
    this.#lastUpdate = { name: spec.name, outcome, endedAt: performance.now() };
  }

  async #replace(name: string, spec?: ProcessSpec): Promise<void> {
    try {
      await this.#driver.stop(name);
    } catch (error) {
      this.#log.warn(`cannot stop ${name}: ${messageOf(error)}`);
      await new Promise((resolve) => setTimeout(resolve, SECOND));
      return;
    }
    if (spec) await this.#start(spec);
  }

  async #start(spec: ProcessSpec): Promise<void> {
    if (this.#wanted?.get(spec.name)?.revision !== spec.revision) return;
    const kept = this.#keptFor(spec);
    try {
      await this.#driver.start(spec);
      this.#markRunning(kept);
    } catch (error) {
      await this.#crashed(spec, `could not start (${messageOf(error)})`);
    }
  }

  #markRunning(kept: Kept): void {
    if (kept.running) return;
    Object.assign(kept, { running: true, startedAt: performance.now(), cpu: undefined });
    this.#notify();
  }

  async #crashed(spec: ProcessSpec, ending: string): Promise<void> {
    const kept = this.#kept.get(spec.name);
    if (kept?.revision !== spec.revision) return;
    const crashes = this.status(spec.name).crashes + 1;
    const pause = spec.once ? Infinity : Math.min(LONGEST_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** (crashes - 1));
    Object.assign(kept, { running: false, crashes, notBefore: performance.now() + pause });
    this.#notify();
    if (spec.once) return;
    this.#log.warn(`${spec.name} ${ending}; starting it again in ${formatDuration(pause)}`);
    for (const line of (await this.output(spec.name)).split('\n'))
      if (line) this.#log.warn(`${spec.name} said: ${line}`);
  }

  #keptFor({ name, revision }: ProcessSpec): Kept {
    return getOrInsert(this.#kept, name, () => ({ revision, running: false, crashes: 0, startedAt: 0, notBefore: 0 }));
  }

  #act(name: string, action: () => Promise<void>): void {
    const done = action().finally(() => {
      this.#busy.delete(name);
      this.#touched.add(name);
      void this.#compare();
    });
    this.#busy.set(name, done);
  }

  #wakeForRestarts(): void {
    clearTimeout(this.#timer);
    const waiting = [...this.#kept].filter(([name, kept]) => !kept.running && !this.#busy.has(name));
    const next = Math.min(...waiting.map(([, kept]) => kept.notBefore));
    if (next < Infinity) this.#timer = setTimeout(() => void this.#compare(), next - performance.now());
  }

  #notify(): void {
    for (const listener of this.#listeners) listener();
  }
}
