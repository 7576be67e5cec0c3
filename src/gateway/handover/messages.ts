/**
 * What gateways say to each other. The two may be of different releases, so a field is only ever added, and as an
 * optional one. A reader passes over the fields and messages that it does not know.
 */
import type { Endpoint } from '../../lib/net/endpoint.ts';
import type { Bytes, Counts } from '../../users/usage.ts';
import type { Rest } from '../feedback/rests.ts';
import type { Claim } from '../listeners/associations.ts';
import type { Call, Report, SiteAvoidances, StoredSession } from '../messages.ts';
import type { Use } from '../metering/use.ts';
import type { KeptPlacement } from '../sites/placements.ts';

/** It changes only when the rule above cannot be kept. A gateway refuses a version that it does not know. */
export const HANDOVER_VERSION = 1;

/** Set for a gateway that gets its sockets from the one that started it. */
export const SUCCESSOR_VARIABLE = 'EXITPOOL_SUCCESSOR';

/** The sockets that are no proxy port. A proxy port goes by its address. */
export const OWN_SOCKETS = { control: 'control', reports: 'reports', picks: 'picks' } as const;

/** From a gateway to its successor, in this order. Each is answered with `done`, and so is the successor's start. */
export type Step =
  | { type: 'prepare'; version: number; order: string; memory: Memory }
  /** With a listening socket, on which the successor does not accept yet. */
  | { type: 'tcp'; name: string }
  /** `memory` is what has changed since `prepare`. */
  | { type: 'count'; books: Books; retirees: RetireeRecord[]; memory: Memory }
  /** With a bound socket. */
  | { type: 'udp'; name: string }
  | { type: 'serve' };

export type StepAnswer = { type: 'done' } | { type: 'refused'; cause: string };

/** What a gateway has learned. */
export interface Memory {
  /** By pool, and then by what keeps an exit there. */
  placements?: [pool: string, Record<string, KeptPlacement[]>][];
  avoidances?: SiteAvoidances[];
  rests?: Rest[];
  sessions?: StoredSession[];
  /** The sessions are all that there are, so none need be waited for. */
  hasAllSessions?: boolean;
}

/** Bytes through exits by user, and direct bytes. They only grow, so a message may be lost or repeated. */
export interface Counted {
  users: ({ name: string } & Bytes)[];
  direct: Bytes;
}

/** The successor goes on under the same epoch, so to the supervisor the counts are one gateway's. */
export interface Books extends Counted {
  users: Counts['users'];
  epoch: string;
  /** Absent until the supervisor has given any. */
  stops?: [name: string, bytes: number][];
  /** The users whose quota has started again since the supervisor's last reading. */
  renewed?: string[];
}

/** A retired gateway, as it introduces itself and as one current gateway describes it to the next. */
export interface RetireeRecord {
  id: string;
  pid: number;
  /** Its tickets begin with this. */
  pickPrefix: string;
  /** The part of its counts that a current gateway has taken into its own. */
  counted: Counted;
  status?: Status;
}

/** A retired gateway's first line to the control port. The connection then stays, as its link. */
export interface LinkCall {
  name: 'link';
  request: RetireeRecord & { version: number };
  tunnelId: string;
}

/** Each user who is connected to a retired gateway or has new bytes there. */
export interface Status extends Counted {
  /** What it takes of their rates and their limits on connections. */
  uses?: [name: string, Use][];
  /** Its UDP associations on shared ports, by the port's address. */
  claims?: [port: string, Claim[]][];
  /** Those that are in use there. */
  sessions?: StoredSession[];
  placements?: Memory['placements'];
}

/** How such a user stands with all gateways together. */
export interface Standing {
  name: string;
  /** The bytes left of their quota: null without one, and absent while the current gateway does not know. */
  left?: number | null;
  /** What the other gateways take of their limits. */
  elsewhere?: Use;
  /** They are disabled, removed or expired. */
  isShutOut?: boolean;
}

/** A datagram on a shared UDP port, in base64, and the client that it is from or for. */
export interface Datagram {
  port: string;
  client: Endpoint;
  data: string;
}

/** What a retired gateway sends over its link. */
export interface ToCurrent {
  status(request: Status): Standing[] | undefined;
  report(request: Report): void;
  datagram(request: Datagram): void;
  /** All that it moved has been counted, and it has no connection left. */
  end(request: object): void;
  /** What it read for another gateway during its hand-over: a client's datagram, and a line of HAProxy's. */
  stray(request: Datagram): void;
  pick(request: string): void;
}

/** What it gets. */
export interface ToRetiree {
  /** Is answered once it has sent its status. */
  flush(request: object): void;
  call(request: Call): unknown;
  datagram(request: Datagram): void;
  pick(request: string): void;
}
