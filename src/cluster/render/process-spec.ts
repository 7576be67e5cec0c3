import type { Endpoint } from '../../lib/net/endpoint.ts';

export interface Mount {
  /** A path on the host. */
  source: string;
  target: string;
  writable?: boolean;
}

/** A port of the host, for TCP and with `udp` for UDP too. */
export type Published = Endpoint & { udp?: boolean };

/** One process, ready for a runtime to start. */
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
    tmpfs?: string[];
    /** What Compose expects of this service's container. */
    configHash?: string;
  };
}
