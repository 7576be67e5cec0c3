/**
 * This folder runs a cluster's processes: natively, or as containers under Compose. All that differs between the two
 * is in `native/` and `compose/`, behind `Runtime`, `Layout` and `RenderTarget`. It knows nothing of pools or health.
 */
import type { Config } from '../../config/config.ts';
import type { Profile } from '../../config/profile/profile.ts';
import type { Log } from '../../lib/log.ts';
import type { Launch } from '../../upstreams/probing/batch.ts';
import type { Rendering } from '../render/render.ts';
import type { CoreSupply } from '../setup/loader.ts';
import type { Layout } from '../topology/layout.ts';
import type { ClusterSecrets, Topology } from '../topology/topology.ts';
import type { PortCheck } from './ports.ts';
import type { ProcessManager } from './process-manager.ts';

/** Where a supervisor's cluster runs. */
export interface Runtime {
  /** The folder of the rendered files. */
  dir: string;
  layout: Layout;
  processes: ProcessManager;
  /** The profile to start with. */
  profile: Profile;
  /** Reads the profile again, and says which of its changes must wait for a restart. It throws for a wrong profile. */
  readProfile(running: Config): Promise<{ profile: Profile; deferred: string[] }>;
  supplyCores: CoreSupply;
  render(topology: Topology): Rendering;
  /** Where candidates are tested, when the supervisor cannot start a core as its own child. */
  scoutSlot?: Launch;
  /** For a user's own port: what can be told before it is opened, and what only afterwards. */
  portChecks: { before: PortCheck; after?: PortCheck };
  /** Gets ready to run `config`. On a cold start, no process of an earlier run is there to take over. */
  prepare(config: Config): Promise<{ isColdStart: boolean }>;
  /** At a restart: has what runs go on, though `topology` renders it otherwise. Call it before the first deployment. */
  spare?(topology: Topology): Promise<Outdated>;
  /** After the supervisor has stopped. Whether the processes go on without it is the runtime's choice. */
  close(): Promise<void>;
}

/** What runs on a config or a program that this version would not give it. */
export interface Outdated {
  /** By id. Each is to be renewed by a swap. */
  exits: string[];
  /** By name. Nothing can take their place while they carry connections. */
  processes: string[];
}

export interface RuntimeContext {
  /** The folder that the user named. Natively, the runtime has a folder of its own inside it. */
  dir: string;
  secrets: ClusterSecrets;
  /** Aborts when the user asks to stop. */
  signal: AbortSignal;
  log: Log;
}
