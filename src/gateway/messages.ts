/** What the supervisor and the gateway say to each other, as one JSON line each. */
import type { Bytes, Counts } from '../users/usage.ts';

/** The gateway's answer to each request. */
export interface Calls {
  /** Has it take the plan on disk, unless it runs the one with this hash. Gives why it cannot, or why ports are shut. */
  follow(request: { hash: string }): { refusal?: string; problems: string[] };
  /** `stops` are the counts at which users must stop. `direct` is what has moved since the last call. */
  count(request: { stops?: { epoch: string; at: [name: string, bytes: number][] } }): Counts & { direct: Bytes };
  list(request: object): { connections: ConnectionView[] };
  close(request: { id: string }): { closed: boolean };
  /** Forgets an exit's sites that have had no new connection for `idleMs`. */
  releaseSites(request: { exit: string; idleMs: number }): { left: number };
  clearSites(request: { pool: string }): object;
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

/** What the gateway tells whoever listens. None names a site. */
export type Report =
  | { type: 'ejected'; exit: string; reason: string }
  | { type: 'restored'; exit: string }
  | { type: 'stalled' | 'probed'; exit: string }
  /** A redialled connection was answered. */
  | { type: 'saved'; pool: string };
