/** This folder gathers findings without changing anything, and then reasons from them to one cause. None holds a secret. */
import type { RuntimeName } from '../../../cluster/topology/layout.ts';
import type { ReachResult } from '../../../upstreams/probing/reach.ts';
import type { Spoken } from '../../../upstreams/probing/wrong-protocol.ts';
import type { PoolVerdict } from '../alerts/verdict.ts';
import type { Visit } from './visit.ts';

/** `answered` is false when the resolver itself could not be reached. */
export type Lookup = { address: string } | { error: string; answered: boolean };

export interface UpstreamFinding {
  /** What commands take: the exit's id, or else the upstream's. */
  id: string;
  upstream_id: string;
  label: string;
  /** Whether it is an exit of the running cluster, and not one that was only tried. */
  serves: boolean;
  protocol: string;
  host: string;
  /** For a chain, the name of its first hop, which `host`, `lookup` and `knock` are of. */
  front?: string;
  subscriptions: readonly string[];
  /** Absent for a server that is given by address. */
  lookup?: Lookup;
  health: Visit;
  site?: Visit;
  /** Whether any request at all came back through it. */
  carries: boolean;
  /** Whether the server itself answers, checked only when none did. The API has released this name. */
  knock?: ReachResult;
  /** What the server speaks, where its line names no protocol and the guess was wrong. */
  speaks?: Spoken;
}

export interface SubscriptionFinding {
  name: string;
  error?: string;
  /** The servers in the answer, or in the last good copy. */
  upstreams: number;
  used_bytes?: number;
  total_bytes?: number;
  expires_at?: number;
  skew_ms?: number;
}

export interface NetworkFindings {
  at: number;
  /** Those that are not banned, with those that wait for a core. */
  upstreams: number;
  wanted_exits: number;
  /** What is wrong with links, pools and rules. */
  notes: readonly string[];
  missing_cores: { core: string; upstreams: number; installable: boolean }[];
  doh: boolean;
  health_host: string;
  /** The health URL, with no exit in between. */
  direct: Visit;
  tried: UpstreamFinding[];
  subscriptions: SubscriptionFinding[];
}

export interface Trouble {
  message: string;
  fix: string;
}

export interface Cause extends Trouble {
  code: string;
}

/** What one look at this machine gave. */
export interface Inspection {
  detail: string;
  troubles: Trouble[];
}

export interface Findings {
  runtime: RuntimeName;
  /** An `orphaned` cluster carries traffic with no supervisor. A `silent` one has a supervisor, which gives no answer. */
  cluster: 'running' | 'silent' | 'orphaned' | 'stopped';
  /** What is absent was not looked at. */
  profile?: Inspection;
  programs?: Inspection;
  ports?: Inspection;
  listeners?: Inspection;
  docker?: Inspection;
  network?: NetworkFindings;
  /** What a running cluster's real connections have met, which no request of the doctor's may show. */
  pools?: PoolVerdict[];
  /** Why a running cluster cannot use its store. */
  storeTrouble?: string;
  /** The host of the URL that was asked about. */
  site?: string;
}
