/** This folder keeps processes running, natively or as containers. It knows nothing of pools or upstreams. */

export interface Mount {
  /** A path on the host. */
  source: string;
  target: string;
  writable?: boolean;
}

/** A port of the host, for TCP and with `udp` for UDP too. */
export interface Published {
  host: string;
  port: number;
  udp?: boolean;
}

export interface ProcessSpec {
  name: string;
  /** A path natively, an image under Compose. */
  program: string;
  args: string[];
  env?: Record<string, string>;
  /** A running process with another revision is restarted. */
  revision: string;
  /** The file whose content is part of the revision, as the supervisor sees it. */
  configFile?: string;
  /** A Unix socket that it listens on, and cannot while a killed run's file is still there. */
  socketFile?: string;
  /** Text that must not reach the log from this process's output. */
  secrets?: string[];
  /** Its failure is its owner's business: it is neither logged nor restarted. */
  once?: boolean;
  container?: {
    address?: string;
    publishes?: Published[];
    mounts: Mount[];
    /** For a program that would ignore SIGTERM as a container's first process. */
    init?: boolean;
    /** What Compose expects of this service's container. */
    configHash?: string;
  };
}

export interface ProcessStatus {
  /** Whether the wanted revision is running. */
  running: boolean;
  /** Unexpected ends in a row. A long enough run clears the count. */
  crashes: number;
}

export interface Usage {
  /** Of one core, since the reading before; absent in the first. */
  cpuPercent?: number;
  memoryMb: number;
}

export interface Runtime {
  /** From now on keeps exactly these running. Resolves after one try at each that differs; later tries back off. */
  keep(specs: ProcessSpec[]): Promise<void>;
  status(name: string): ProcessStatus;
  /** Calls `listener` whenever a process has started or ended. */
  onChange(listener: () => void): void;
  usage(name: string): Promise<Usage | undefined>;
  /** The last lines that it printed, without its secrets. */
  output(name: string): Promise<string>;
  /** Stops watching, and leaves running what runs. */
  release(): Promise<void>;
}

/** What a runtime needs from the machine. `Keeper` adds the restarts and the back-off. */
export interface Driver {
  /** The processes that run, each with whether it is the wanted revision. Includes those an earlier supervisor left. */
  list(wanted: ReadonlyMap<string, ProcessSpec>): Promise<Map<string, boolean>>;
  start(spec: ProcessSpec): Promise<void>;
  /** Asks first, and kills what does not end in time. */
  stop(name: string): Promise<void>;
  /** Says how it last ended, such as "was killed by SIGKILL". */
  ending(name: string): Promise<string>;
  output(name: string): Promise<string>;
  usage(name: string): Promise<{ cpuMs: number; memoryBytes: number } | undefined>;
  /** Calls `changed` when `list` may have a new answer, until the returned function is called. */
  watch(changed: () => void): () => void;
}

export const STOP_GRACE_MS = 2000;
export const OUTPUT_LINES = 15;
