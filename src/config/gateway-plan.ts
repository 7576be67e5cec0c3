/** All that the gateway is told. It reads this from files, so it needs no supervisor to start or to go on. */
import type { Endpoint, SocketAddress } from '../lib/net/endpoint.ts';
import type { GuardSettings } from '../routing/guard.ts';
import type { Sniff } from '../routing/router.ts';
import type { HealthTarget } from '../upstreams/probing/probe.ts';
import type { Bar } from '../users/access.ts';
import type { Quota } from '../users/user.ts';
import type { Pointers } from './pointers.ts';

/** A running gateway with another version is replaced. */
export const PLAN_VERSION = 5;

/** Beside the plan, where the routes and their lists are, each named for its content. */
export const RULES_FOLDER = 'rules';

/** Beside the plan, while the gateway is to start its successor. */
export const SUCCESSOR_FILE = 'successor.json';

/** A gateway of an earlier release reads this, so a field is only ever added. */
export interface SuccessorOrder {
  version: 1;
  id: string;
  program: string;
  args: string[];
  /** Over the running gateway's own. */
  env: Record<string, string>;
  /** The gateway's log, which the successor gets once it serves. */
  log: string;
  /** What the gateway calls its process once it has retired. */
  retiredTitle: string;
}

/** In the PROXY header that HAProxy gets, the destination port tells the network, so that UDP goes only to exits that carry it. */
export const NETWORK_PORT = { tcp: 1, udp: 2 } as const;
/** This port instead forbids HAProxy to send the connection anywhere but to the exit that is named, one of the pool's own. */
export const BOUND_PORT = 3;

/** Of its own, only a pool with `exits: all` has more exits. Past this, the gateway does nothing that takes each in turn. */
export const MANY_EXITS = 72;

export interface Plan {
  version: number;
  /** The VLESS id that the exits know, and the supervisor's password. */
  tunnelId: string;
  control: Endpoint;
  /** Where the supervisor may listen in. */
  reports: Endpoint;
  /** Where HAProxy says, by UDP, which exit it picked. */
  picks: Endpoint;
  haproxy: SocketAddress;
  /** The destination of the supervisor's liveness probes, and where in HAProxy they end. */
  liveness: { host: string; responder: SocketAddress };
  ports: PortPlan[];
  needsLogin: boolean;
  /** It is one of several, which share quotas and limits. */
  isReplica?: boolean;
  /** It has yet to read its users from Redis. */
  isJoining?: boolean;
  users: UserPlan[];
  /** The first is the default. */
  levels: Level[];
  routing: { routes: string; timeZone?: string; sniff: Sniff; resolve: boolean; guard: GuardSettings };
  pools: PoolPlan[];
  /** For each pool that points: one of `pools`, `direct` or `reject`. */
  pointers?: Pointers;
  /** Domains that count as one site. */
  siteGroups: readonly (readonly string[])[];
  accessLog?: { path: string; maxSize: number; keep: number };
}

export interface PortPlan {
  /** `share` takes the share core's connections, and `proxy` those of apps. */
  kind: 'proxy' | 'share';
  listen: Endpoint;
  /** The CIDRs of our own processes that stand before this port. Only they may connect, and they name the client. */
  fronts?: readonly string[];
  /** The clients that it admits; absent for all. */
  sources?: readonly string[];
  /** The same for each user who has an `allow` list. */
  userSources: [name: string, cidrs: readonly string[]][];
  /** The user whose port it is. It asks for no login. */
  owner?: string;
  /** Other machines can reach it. */
  isRemote: boolean;
  /**
   * Absent: TCP only. With `samePort`, datagrams come to this port's own number, which a firewall or Docker lets
   * through. `address` is where clients are told to send them, if not to the address that they reached.
   */
  udp?: { samePort: boolean; address?: string };
}

export interface UserPlan {
  name: string;
  /** SHA-256, in hex. */
  passwordHash?: string;
  /** The password with which the share core hands on their connections. It changes with their key. */
  hopId: string;
  level: number;
  /** Bytes a second, each way. */
  rate?: number;
  /** The most that may be open. */
  connections?: number;
  /** Their login may name no other pool. */
  onlyPool?: string;
  expires?: number;
  bar?: Bar;
  /** When that bar ends by itself. */
  barEnds?: number;
  /** Only one that starts again, which the gateway must know to do by itself. */
  quota?: Quota;
  /** They have a quota, of which a replica may use only its share. */
  hasShare?: boolean;
}

/** Milliseconds, and bytes. */
export interface Level {
  idle: number;
  halfClosed: number;
  handshake?: number;
  buffer?: number;
}

export interface PoolPlan {
  name: string;
  frontend: SocketAddress;
  affinity: 'site' | 'client' | 'none';
  /** How long a site keeps its exit after its last new connection. */
  keepMs: number;
  /** With no affinity, when the gateway goes round the addresses: for every connection, or where HAProxy cannot pick. */
  turns?: 'always' | 'standing in';
  retry: boolean;
  timeoutMs: number;
  /** The hardest to fake comes first. Those that are known to be down are left out. */
  health: HealthTarget[];
  /** Its own, then those of the pools that stand in for it. */
  exits: ExitPlan[];
  /** `direct` or `reject`, for when none of them is usable. */
  otherwise?: string;
  /** In a pod: a `direct` upstream may carry its connections, now or after a redial. */
  hasDirect?: boolean;
  /** Its sessions have the same addresses on every replica. */
  sharesSessions?: boolean;
}

/** An exit's round trip, coarsely: it changes only when the gateway should wait differently. */
export interface Timing {
  usualMs: number;
  deviationMs: number;
}

export interface ExitPlan {
  id: string;
  pool: string;
  /** Its slot, as HAProxy names it. */
  server: string;
  /** Its upstream's name. */
  upstream: string;
  upstreamId: string;
  /** Its upstream's name or address; absent for an exit that dials sites itself. */
  host?: string;
  country?: string;
  /** The address that sites see, where that is known. */
  egress?: string;
  inbound: Endpoint;
  udp: boolean;
  /** `reserve` is alive, but stands by or drains. `unproven` fails its probes, for which the health URL may be at fault. */
  state: 'serving' | 'reserve' | 'starting' | 'unproven' | 'out';
  /** It is `out` for having failed, and may recover. */
  isDown?: boolean;
  /** It is in `reserve` because it drains, or because the profile prefers others. */
  isLastChoice?: boolean;
  /** It shares a core, and goes straight to a SOCKS or HTTP proxy. No reply loses its end there when the site closes. */
  isPlainProxy?: boolean;
  /** While it is usable, its pool uses no other. */
  selected?: boolean;
  timing?: Timing;
}
