/** What the supervisor and the gateway say to each other, as one JSON line each. */
import type { Bytes, Counts } from '../users/usage.ts';
import type { Use } from './metering/use.ts';

/** The gateway's answer to each request. */
export interface Calls {
  /** Has it take the plan on disk, unless it runs the one with this hash. Gives why it cannot, or why ports are shut. */
  follow(request: { hash: string }): { refusal?: string; problems: string[] };
  /** `stops` are the counts at which users must stop. `direct` is what has moved since the last call. */
  count(request: {
    stops?: { epoch: string; at: [name: string, bytes: number][] };
    /** On a replica, with `stops`: the counts at which users must wait for more. One who is not named need not. */
    shares?: [name: string, bytes: number][];
    /** What the other replicas take of users' limits. */
    elsewhere?: [name: string, Use][];
  }): Counts & {
    direct: Bytes;
    /** On a replica: the bytes left of each share, unless it has no end, and what it takes of users' limits. */
    shares?: { name: string; room?: number; isWaiting: boolean }[];
    uses?: [name: string, Use][];
  };
  /** The first `retired` of them are with gateways that have handed over. */
  list(request: object): { connections: ConnectionView[]; retired: number };
  /** Has kept-alive HTTP clients connect anew. Gives how many connections are open, and how many there have been. */
  drain(request: object): { open: number; opened: number };
  close(request: { id: string }): { closed: boolean };
  /** Forgets an exit's sites that have had no new connection for `idleMs`. */
  releaseSites(request: { exit: string; idleMs: number }): { left: number };
  clearSites(request: { pool: string }): object;
  /** Where a pool's next connection would go, and the exits that it could take there. */
  way(request: { pool: string }): { to: string; exits: string[] };
  /** Those with something learned come first, then the most recently used. `total` counts those past the limit too. */
  listSites(request: { search?: string; limit: number }): { sites: SiteView[]; total: number };
  /** Takes a host's site off its exit, in each pool that knows it. `status` is what the site answered an app with. */
  moveSite(request: Feedback): { moves: SiteMove[] };
  /** As if it came from that user or session. `owners` are those who have such a session. */
  takeFeedback(request: Feedback & { user?: string; session?: string }): { owners: string[]; move?: SiteMove };
  /** The worst comes first. `exit` is an exit's id or slot, or an upstream's name or id. */
  listRates(request: {
    by: 'exit' | 'site';
    pool?: string;
    search?: string;
    site?: string;
    exit?: string;
    limit: number;
  }): { rates: Rate[]; total: number };
  /** The most recently used comes first. */
  listSessions(request: { search: string; limit: number }): { sessions: SessionView[]; total: number };
  /** The sessions that have changed since the last call, by their keys; null for one that has ended. None until `isRestored`. */
  takeSessions(request: { all: boolean }): {
    epoch: string;
    isRestored: boolean;
    isWhole: boolean;
    changes: [key: string, session: StoredSession | null][];
  };
  /** Takes in the sessions of an earlier gateway, if this is still the gateway of that epoch. */
  restoreSessions(request: { epoch: string; sessions: StoredSession[]; isLast: boolean }): object;
  /** Takes in sessions as all replicas have them. Without `isInTouch`, the others cannot be asked. */
  agreeOnSessions(request: { sessions: StoredSession[]; isInTouch: boolean }): object;
  /** Forgets what was learned of a host's site, or of all. */
  forgetSites(request: { host?: string }): { forgotten: number };
  /** Takes in avoidances that an earlier gateway had, and gives all that are in force. `epoch` is new at each start. */
  syncAvoidances(request: { restore: SiteAvoidances[] }): { epoch: string; sites: SiteAvoidances[] };
  /** Has it start the successor that the order with this id names. Gives that one's pid, why it failed, or neither yet. */
  handOver(request: { order: string }): { pid?: number; failure?: string };
}

export type Call = { [Name in keyof Calls]: { name: Name; request: Parameters<Calls[Name]>[0] } }[keyof Calls] & {
  tunnelId: string;
};

export interface ConnectionView {
  id: string;
  user: string | null;
  /** Its address. */
  client: string | null;
  host: string;
  /** The name behind `host`, where that is an address and the name is known. */
  name?: string;
  port: number;
  network: 'tcp' | 'udp';
  rule: string;
  /** Null for one that goes direct. */
  pool: string | null;
  exit: string | null;
  upstream: string | null;
  up_bytes: number;
  down_bytes: number;
  started_at: string;
}

export interface Feedback {
  host: string;
  status?: number;
  retryAfterMs?: number;
}

export interface Rate {
  pool: string;
  /** By exit: its id, unless it is gone, and its upstream's name. */
  exit?: string;
  upstream?: string;
  /** By site. */
  site?: string;
  /** Plain HTTP counts each request, and anything else each connection. */
  answered: number;
  /** Answered with 403, 429 or 451, or reported by feedback. */
  refused: number;
  /** Got no answer. */
  failed: number;
  /** The share that was answered, from 0 to 1. */
  rate: number;
}

/** The address that a session keeps in one pool. It goes by upstream, which outlives an exit. */
export interface Seat {
  pool: string;
  upstreamId: string;
  egress?: string;
  country?: string;
  /** After feedback. The session's next connection takes another. */
  isLeft?: boolean;
  /** It is the same on every replica. */
  isShared?: boolean;
  /** The upstreams that it has left because a replica could not reach them. `until` is a time of day. */
  shunned?: { upstreams: string[]; until: number };
}

export interface StoredSession {
  /** Empty without users. */
  user: string;
  /** The user, or without users the login's name. */
  owner: string;
  id: string;
  lifetimeMs: number;
  /** A time of day. */
  usedAt: number;
  seats: Seat[];
  /** How often its shared seats have changed. */
  revision?: number;
}

/** A session in one pool. */
export interface SessionView {
  session: string;
  user: string | null;
  pool: string;
  country: string | null;
  /** Null while it is between two exits. */
  exit: string | null;
  upstream: string | null;
  address: string | null;
  connections: number;
  expires_at: string;
}

export interface Avoidance {
  /** The upstream's id, and its name. */
  id: string;
  upstream: string;
  reason: string;
  /** A time of day. */
  until: number;
  /** How often the site has avoided it. */
  times: number;
  /** Only this user's traffic avoids it. */
  user?: string;
}

export interface SiteAvoidances {
  site: string;
  pool: string;
  avoided: Avoidance[];
}

export interface SiteView extends SiteAvoidances {
  /** Several, for a group. */
  domains: string[];
  /** The exit that it keeps or last used, and its upstream's name. */
  exit?: string;
  upstream?: string;
  /** Every exit that was tried has failed it, so it is not moved before this time of day. */
  restsUntil?: number;
}

export interface SiteMove {
  site: string;
  pool: string;
  /** `already`: it has just moved. `nowhere`: no other exit is left to try. `unclear`: it is on several exits at once. */
  outcome: 'moved' | 'already' | 'nowhere' | 'unclear';
  /** Upstreams' names. Only a pool that keeps sites on their exits has a `to`. */
  from: string;
  to?: string;
  session?: string;
  /** For one user's feedback: the time of day until which the address rests. */
  until?: number;
}

/** What became of the attempts through one exit since the last report. Those to a site that no exit reached are left out. */
export interface ExitOutcomes {
  exit: string;
  answered: number;
  /** Closed with no answer, left without one, and stopped half-way through one. */
  reset: number;
  silent: number;
  stalled: number;
  /** The answers' times to the first byte, summed, and the shortest. */
  answerMs: number;
  fastestMs?: number;
  /** How long ago the latest answered attempt began. */
  workedAgoMs?: number;
  /** For each attempt that failed where a later one was answered: its site's hash, and whether that was through this exit. */
  losses: { site: number; isRandom: boolean }[];
  /** So many sites in a row have been much slower through it than they were. */
  slowerSites: number;
}

/** What became of one pool's connections since the last report. */
export interface PoolOutcomes {
  pool: string;
  answered: number;
  /** Refused or left unanswered for want of an exit that works. */
  failed: number;
  /** Left unanswered though their exits work. */
  siteFailed: number;
  /** Held now, for want of an exit that works. */
  waiting: number;
  /** So many sites in a row have got no answer, though the exits pass their probes. Only while they are too many. */
  unansweredSites?: number;
}

/** What the gateway tells whoever listens. None names a site. */
export type Report =
  | { type: 'ejected'; exit: string; reason: string }
  /** `bySite`: a site answered through it, while no health URL does. */
  | { type: 'restored'; exit: string; bySite?: true }
  | { type: 'probed'; exit: string }
  /** Connections go unanswered, and nothing passes through any of these exits. */
  | { type: 'silent'; exits: string[] }
  | { type: 'outcomes'; exits: ExitOutcomes[]; pools: PoolOutcomes[] }
  /** There are sessions to save. */
  | { type: 'sessions' }
  /** A user has used up this replica's share of their quota. */
  | { type: 'share' }
  /** A redialled connection was answered. */
  | { type: 'saved'; pool: string };
