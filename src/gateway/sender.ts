import type { Endpoint } from '../lib/net/endpoint.ts';
import type { Request } from '../routing/router.ts';
import type { Seat, StoredSession } from './messages.ts';

/** Its times are times of day, as it is stored. */
export interface Session extends StoredSession {
  connections: number;
  savedUntil: number;
  lastSeat?: Seat;
  /** A change of its shared seats that another replica may have got in before. `at` is by the steady clock. */
  proposal?: { seat: Seat; former?: Seat; at: number };
}

/** Whose a flow is, and what their login binds it to. */
export interface Sender {
  /** Whose limits count. Empty without users. */
  user: string;
  /** Whose sessions and feedback count: the user, or without users the login's name. */
  owner: string;
  country?: string;
  /** The one that the login names, which a rule may overrule. */
  pool?: string;
  session?: Session;
}

/** What the choice of an exit depends on. */
export interface Asker {
  site: string;
  destination?: Endpoint;
  sender: Sender;
  /** It is bound, so HAProxy cannot divert its datagrams to an exit that carries them. */
  needsUdp: boolean;
}

/** What a site's lessons and a user's feedback are kept by. */
export type Whose = Pick<Asker, 'site' | 'sender'>;

export const NOBODY: Sender = { user: '', owner: '' };

/** Whether only certain exits will do. */
export function isBound({ country, session }: Sender): boolean {
  return country !== undefined || session !== undefined;
}

export function askerOf(
  { sender, request, host }: { sender: Sender; request: Request; host: string },
  site: string,
): Asker {
  const destination = { host, port: request.port };
  return { site, destination, sender, needsUdp: request.network === 'udp' && isBound(sender) };
}
