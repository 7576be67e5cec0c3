import type { Runtime, RuntimeContext } from '../cluster/runtime/runtime.ts';
import type { SetupLoader } from '../cluster/setup/loader.ts';
import type { GatewayClient } from '../gateway/client.ts';
import type { Dial } from '../lib/net/tunnel.ts';
import type { Loop } from './loop.ts';
import type { Snapshot, State } from './policy/state.ts';
import type { Effect } from './policy/turn.ts';
import type { Replicas } from './replicas/replicas.ts';
import type { Store, StoreSection } from './store/store.ts';

/** What a supervisor is made from. */
export interface SupervisorParts extends Omit<RuntimeContext, 'signal'> {
  state: State;
  runtime: Runtime;
  loader: SetupLoader;
  store: Store;
  /** Absent on one machine. */
  replicas?: Replicas;
  listener: SupervisorListener;
  /** Hands the cluster to the installed code, or to the copy that a ticket names. Absent under Compose. */
  restart?(this: void, ticket?: string): Promise<RestartOutcome>;
}

/** A copy of exitpool, and the Node that runs it. */
export interface Release {
  version: string;
  path: string;
  node: string;
}

/** What a new supervisor tells of its start. */
export interface Takeover {
  to: Release;
  /** Those that earlier gateways still carry, if the new one tells. */
  old_connections: number | null;
  /** What could not be renewed at once without a cut. */
  notes: string[];
}

export type RestartOutcome = Takeover & { from: Release };

/** What all of a supervisor's jobs share. */
export interface Context extends SupervisorParts {
  loop: Loop;
  gateway: GatewayClient;
  /** Ways out through working exits, for a provider or a download that is blocked. */
  tunnels(this: void): Dial[];
  /** Aborts once the loop has stopped. */
  signal: AbortSignal;
}

/** Follows a supervisor from outside, and has no say in what it decides. */
export interface SupervisorListener {
  /** After each turn, with the live state: keep nothing of it. `storeTrouble` says why the store is out of reach, while it is. */
  turned(state: Snapshot, storeTrouble: string | undefined): void;
  decided(decision: Effect & { type: 'log' }): void;
  /** One of our own processes has been restarted for a hang. */
  hung(process: string): void;
  /** What it wants kept in the supervisor's store. */
  stored: StoreSection;
}
