import type { ProcessSpec } from '../render/process-spec.ts';

/** How a runtime starts, stops and sees processes. `ProcessManager` adds the restarts and the back-off. */
export interface Driver {
  /** The processes that run, each with whether it is the wanted revision. Includes those an earlier supervisor left. */
  list(wanted: ReadonlyMap<string, ProcessSpec>): Promise<Map<string, boolean>>;
  start(spec: ProcessSpec): Promise<void>;
  /** Asks first, and kills what does not end in time. */
  stop(name: string): Promise<void>;
  /**
   * Has the running gateway start `spec` and retire, where the runtime can. `ask` passes the order's id to it, and gives
   * the successor's pid.
   */
  handOver?(spec: ProcessSpec, ask: AskToHandOver): Promise<void>;
  signal(name: string, signal: 'SIGKILL' | 'SIGCONT'): Promise<void>;
  /** Runs the process's program once more, or the `tool` that came with it, where that process runs. */
  run(spec: ProcessSpec, command: Command): Promise<Ran>;
  /** The state of each thread of the process and its children, as `ps` prints it. */
  threadStates(name: string): Promise<string[]>;
  /** Says how it last ended, such as "was killed by SIGKILL". */
  ending(name: string): Promise<string>;
  output(name: string): Promise<string>;
  usage(name: string): Promise<{ cpuMs: number; memoryBytes: number } | undefined>;
  /** Calls `changed` when `list` may have a new answer, until the returned function is called. */
  watch(changed: () => void): () => void;
}

export type AskToHandOver = (order: string) => Promise<number>;

export interface Command {
  tool?: string;
  args: string[];
}

export interface Ran {
  failed: boolean;
  stdout: Buffer;
  stderr: string;
}

export const RUN_LIMIT_MS = 30_000;
export const STOP_GRACE_MS = 2000;
export const OUTPUT_LINES = 15;
