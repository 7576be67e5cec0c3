/** Which SOCKS association a datagram belongs to. */
import type { Socket as UdpSocket } from 'node:dgram';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import type { Account } from '../metering/accounts.ts';
import type { Caller } from './caller.ts';

/** On one UDP port, the associations of one address are told apart by the order of their first datagrams. */
const TURN = { ms: 500, everyMs: 5 };
/** The source of a closed association stays its user's until it has been quiet for this long. */
const FORMER_SOURCE_MS = 5000;

export interface Association {
  caller: Caller | Mirrored;
  /** The one port that its datagrams come from; absent until it has said so, or sent the first. */
  sourcePort?: number;
  /** Many clients name their port but no address, and a router may change it. So it is only a hint. */
  declaredPort: number;
  openedAt: number;
  /** By the header of their datagrams. */
  targets: Map<string, Target>;
}

export interface Target {
  stream: Duplex;
  send(message: Buffer): void;
}

/** An association on a shared port, as a retired gateway tells the current one of it. */
export interface Claim extends Pick<Association, 'sourcePort' | 'declaredPort'> {
  id: number;
  client: string;
  user?: string;
  ageMs: number;
}

/** Stands for the caller of such an association. */
interface Mirrored {
  account?: Account;
  owner: object;
  id: number;
  forward(this: void, datagram: Buffer, source: Endpoint): void;
}

/** A UDP socket, and the associations that send to it by their client's address. */
export interface Inlet {
  /** Absent once the successor has it. */
  socket?: UdpSocket;
  associations: Map<string, Association[]>;
  formerSources: Map<string, { account?: Account; timer: NodeJS.Timeout }>;
  /** By address and user, the last association that waits for its turn. */
  queues: Map<string, Promise<void>>;
}

export interface Mirroring extends Pick<Mirrored, 'forward'> {
  accountOf(this: void, user: string): Account;
}

export function newInlet(): Inlet {
  return { associations: new Map(), formerSources: new Map(), queues: new Map() };
}

/** Each user at an address has a queue of their own, so that a thousand of one user's do not stand before another's. */
export async function addInTurn(inlet: Inlet, client: string, association: Association, caller: Caller): Promise<void> {
  const key = `${client} ${caller.account?.user.name}`;
  const neighbours = (): Association[] => inlet.associations.get(client) ?? [];
  const add = async (): Promise<void> => {
    while (caller.socket.readable && neighbours().some(isAboutToSend)) await sleep(TURN.everyMs);
    association.openedAt = performance.now();
    // One whose client has gone must not take a turn.
    if (caller.socket.readable) inlet.associations.set(client, [association, ...neighbours()]);
  };
  const added = inlet.queues.get(key)?.then(add) ?? add();
  inlet.queues.set(key, added);
  await added;
  if (inlet.queues.get(key) === added) inlet.queues.delete(key);
}

export function remove(inlet: Inlet, client: string, association: Association, isShared: boolean): void {
  const others = (inlet.associations.get(client) ?? []).filter((each) => each !== association);
  if (others.length > 0) inlet.associations.set(client, others);
  else inlet.associations.delete(client);
  for (const { stream } of association.targets.values()) stream.destroy();
  if (isShared && association.sourcePort)
    retire(inlet, `${client} ${association.sourcePort}`, association.caller.account);
}

function isAboutToSend({ sourcePort, openedAt }: Association): boolean {
  return sourcePort === undefined && performance.now() - openedAt < TURN.ms;
}

/** A new source gets the association that named its port, or else the newest that has none. */
export function claim({ associations, formerSources }: Inlet, address: string, port: number): Association | undefined {
  const all = associations.get(address) ?? [];
  const known = all.find(({ sourcePort }) => sourcePort === port);
  if (known) return known;
  const former = formerSources.get(`${address} ${port}`);
  former?.timer.refresh();
  const free = all.filter(({ sourcePort }) => sourcePort === undefined);
  const chosen =
    free.find(({ declaredPort }) => declaredPort === port) ??
    newestOf(former ? free.filter(({ caller }) => caller.account === former.account) : free);
  if (chosen) chosen.sourcePort = port;
  return chosen;
}

/** Undefined where the source could as well be another user's. */
function newestOf([newest, ...older]: Association[]): Association | undefined {
  if (!newest || isAboutToSend(newest)) return newest;
  return older.every(({ caller }) => caller.account === newest.caller.account) ? newest : undefined;
}

/** An app that has been shut out goes on sending, and must not take its neighbour's next association. */
function retire({ formerSources }: Inlet, source: string, account: Account | undefined): void {
  clearTimeout(formerSources.get(source)?.timer);
  formerSources.set(source, { account, timer: setTimeout(() => formerSources.delete(source), FORMER_SOURCE_MS) });
}

export function claimsOn(inlet: Inlet): Claim[] {
  return [...inlet.associations].flatMap(([client, all]) =>
    all.flatMap(({ caller, sourcePort, declaredPort, openedAt }) => {
      const [user, ageMs] = [caller.account?.user.name, performance.now() - openedAt];
      return 'forward' in caller ? [] : { id: openedAt, client, user, sourcePort, declaredPort, ageMs };
    }),
  );
}

/** Has exactly these associations of `owner` take their turn with the inlet's own. */
export function mirror(inlet: Inlet, owner: object, claims: Claim[], { accountOf, forward }: Mirroring): void {
  const fresh = new Map(claims.map((claim) => [claim.id, claim]));
  for (const [client, all] of inlet.associations)
    for (const each of all)
      if ('forward' in each.caller && each.caller.owner === owner && !fresh.delete(each.caller.id))
        remove(inlet, client, each, true);
  for (const { id, client, user, sourcePort, declaredPort, ageMs } of fresh.values()) {
    const caller = { account: user === undefined ? undefined : accountOf(user), owner, id, forward };
    const added = { caller, sourcePort, declaredPort, openedAt: performance.now() - ageMs, targets: new Map() };
    const all = [added, ...(inlet.associations.get(client) ?? [])].sort((a, b) => b.openedAt - a.openedAt);
    inlet.associations.set(client, all);
  }
}
