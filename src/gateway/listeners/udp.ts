import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../lib/errors.ts';
import { formatEndpoint, type Endpoint } from '../../lib/net/endpoint.ts';
import { canonicalAddress } from '../../routing/address.ts';
import { framed, unframe } from '../dialling/datagrams.ts';
import type { Dispatcher } from '../dispatcher.ts';
import type { Account } from '../metering/accounts.ts';
import type { Pacer } from '../metering/pacer.ts';
import { Valve } from '../metering/valve.ts';
import { Refusal } from '../refusal.ts';
import { connectedPair, ignore } from '../streams.ts';
import type { Caller } from './caller.ts';
import { Intake } from './intake.ts';
import { parseDatagramHeader } from './socks-messages.ts';

/** Past this, an association's least recently used target is closed. */
const MAX_TARGETS = 512;
/** Past this, datagrams to a target that takes none are dropped. */
const MAX_BACKLOG_BYTES = 256 * 1024;
/** A refused target is not judged, nor logged, again for each datagram. */
const REFUSAL_HOLDS_MS = 1000;
/** On one UDP port, the associations of one address are told apart by the order of their first datagrams. */
const TURN = { ms: 500, everyMs: 5 };
/** The source of a closed association stays its user's until it has been quiet for this long. */
const FORMER_SOURCE_MS = 5000;

interface Association {
  caller: Caller | Mirrored;
  /** The one port that its datagrams come from; absent until it has said so, or sent the first. */
  sourcePort?: number;
  /** Many clients name their port but no address, and a router may change it. So it is only a hint. */
  declaredPort: number;
  openedAt: number;
  /** By the header of their datagrams. */
  targets: Map<string, Target>;
}

interface Target {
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
  forward(datagram: Buffer, source: Endpoint): void;
}

/** How a retired gateway reaches a shared port. */
export interface Detour {
  /** Resolves once the current gateway knows of all associations. */
  announce(): Promise<void>;
  send(datagram: Buffer, client: Endpoint): void;
}

/** A UDP socket, and the associations that send to it by their client's address. */
interface Inlet {
  /** Absent once the successor has it. */
  socket?: UdpSocket;
  associations: Map<string, Association[]>;
  formerSources: Map<string, { account?: Account; timer: NodeJS.Timeout }>;
}

/** SOCKS5 UDP for one port. An association takes datagrams from one source, while its control connection is open. */
export class UdpRelay {
  readonly #listen: Endpoint;
  readonly #dispatcher: Dispatcher;
  readonly #shared = newInlet();
  #opening?: Promise<Inlet>;
  #detour?: Detour;

  constructor(listen: Endpoint, dispatcher: Dispatcher) {
    this.#listen = listen;
    this.#dispatcher = dispatcher;
  }

  /** Gives where the client must send. `declared` is where it says that it will send from. */
  async associate(caller: Caller, declared: Endpoint): Promise<Endpoint> {
    const { socket: control, plan } = caller;
    const { samePort, address } = plan.udp!;
    // A phone's datagrams come from the share core.
    const client = canonicalAddress(control.remoteAddress ?? '0.0.0.0');
    const host = address ?? canonicalAddress(control.localAddress ?? this.#listen.host);
    const inlet = await (samePort ? this.#sharedInlet() : this.#openInlet(newInlet(), { ...this.#listen, port: 0 }));
    const neighbours = (): Association[] => inlet.associations.get(client) ?? [];
    while (!control.destroyed && neighbours().some(isAboutToSend)) await sleep(TURN.everyMs);
    // Behind a router, the declared address is not the one that is seen here.
    const sourcePort = (declared.host === client && declared.port) || undefined;
    const association: Association = {
      caller,
      sourcePort,
      declaredPort: declared.port,
      openedAt: performance.now(),
      targets: new Map(),
    };
    inlet.associations.set(client, [association, ...neighbours()]);
    const { port } = samePort ? this.#listen : inlet.socket!.address();
    const close = (): void => {
      remove(inlet, client, association, samePort);
      if (!samePort) inlet.socket!.close();
    };
    if (control.destroyed) close();
    else control.on('close', close).on('end', () => control.destroy());
    if (control.readableEnded) control.destroy();
    if (samePort) await this.#detour?.announce();
    return { host, port };
  }

  close(): void {
    void this.#opening?.then((inlet) => (inlet.socket = void inlet.socket?.close()), ignore);
  }

  /** That of the shared port, once it is open. */
  get socket(): UdpSocket | undefined {
    return this.#shared.socket;
  }

  adopt(socket: UdpSocket): void {
    this.#shared.socket = this.#read(this.#shared, socket);
    this.#opening = Promise.resolve(this.#shared);
  }

  /** Leaves the shared port to the successor. Its associations go on through that one. */
  leave(detour: Detour): void {
    this.close();
    this.#detour = detour;
  }

  get claims(): Claim[] {
    return [...this.#shared.associations].flatMap(([client, all]) =>
      all.flatMap(({ caller, sourcePort, declaredPort, openedAt }) => {
        const [user, ageMs] = [caller.account?.user.name, performance.now() - openedAt];
        return 'forward' in caller ? [] : { id: openedAt, client, user, sourcePort, declaredPort, ageMs };
      }),
    );
  }

  /** Has exactly these associations of `owner` take their turn with its own, and forwards their datagrams. */
  async mirror(
    owner: object,
    claims: Claim[],
    { accountOf, forward }: { accountOf(this: void, user: string): Account; forward: Mirrored['forward'] },
  ): Promise<void> {
    const inlet = this.#shared;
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
    if (claims.length > 0) await this.#sharedInlet().catch(ignore);
  }

  /** As if the shared port had got it. */
  receive(datagram: Buffer, source: Endpoint): void {
    this.#receive(this.#shared, datagram, source);
  }

  send(datagram: Buffer, client: Endpoint): void {
    this.#sendBack(this.#shared, [datagram], client);
  }

  #sharedInlet(): Promise<Inlet> {
    if (this.#detour) return Promise.resolve(this.#shared);
    return (this.#opening ??= this.#openInlet(this.#shared, this.#listen).catch((error: unknown) => {
      this.#opening = undefined;
      throw error;
    }));
  }

  async #openInlet(inlet: Inlet, { host, port }: Endpoint): Promise<Inlet> {
    const socket = this.#read(inlet, createSocket(isIPv6(host) ? 'udp6' : 'udp4'));
    await once(socket.bind(port, host), 'listening').catch((error: unknown) => {
      socket.close();
      console.error(`cannot take UDP on ${formatEndpoint({ host, port })}: ${messageOf(error)}`);
      throw new Refusal('unsupported', 'UDP cannot be taken now');
    });
    return Object.assign(inlet, { socket });
  }

  #read(inlet: Inlet, socket: UdpSocket): UdpSocket {
    socket.on('message', (datagram, { address, port }) => this.#receive(inlet, datagram, { host: address, port }));
    return socket.on('error', ignore);
  }

  #sendBack({ socket }: Inlet, parts: Buffer[], client: Endpoint): void {
    try {
      if (socket) socket.send(parts, client.port, client.host, ignore);
      else this.#detour?.send(Buffer.concat(parts), client);
    } catch {
      // Its association has closed the port.
    }
  }

  #receive(inlet: Inlet, datagram: Buffer, source: Endpoint): void {
    const target = parseDatagramHeader(datagram);
    const association = target && claim(inlet, canonicalAddress(source.host), source.port);
    if (!association) return;
    const { caller, targets } = association;
    if ('forward' in caller) return caller.forward(datagram, source);
    const key = datagram.toString('latin1', 0, target.length);
    let known = targets.get(key);
    if (!known || known.stream.destroyed) {
      const header = Buffer.from(key, 'latin1');
      const opened = this.#openTarget(caller, target.value, (message) =>
        this.#sendBack(inlet, [header, message], source),
      );
      opened.stream.on('close', () => targets.get(key) === opened && targets.delete(key));
      known = opened;
    }
    targets.delete(key);
    targets.set(key, known);
    if (targets.size > MAX_TARGETS) targets.values().next().value?.stream.destroy();
    known.send(datagram.subarray(target.length));
  }

  #openTarget(caller: Caller, target: Endpoint, answer: (message: Buffer) => void): Target {
    const [near, far] = connectedPair();
    const { up, down } = caller.account?.limits ?? {};
    near.on('data', unframe(paced(down, near, answer))).on('end', () => near.destroy());
    void this.#dispatcher.open(
      caller,
      { ...target, network: 'udp' },
      new Intake(far),
      (refusal) => refusal && setTimeout(() => far.destroy(), REFUSAL_HOLDS_MS),
    );
    const send = (message: Buffer): void =>
      void (near.writableLength < MAX_BACKLOG_BYTES && near.write(framed(message)));
    return { stream: near, send: paced(up, near, send) };
  }
}

/** Gives `pass` under a rate, for as long as the stream is open. */
function paced(pacer: Pacer | undefined, stream: Duplex, pass: (message: Buffer) => void): (message: Buffer) => void {
  if (!pacer) return pass;
  const valve = new Valve(pacer, { pass });
  stream.on('close', () => valve.close());
  return (message) => void (valve.holds(message) || pass(message));
}

function newInlet(): Inlet {
  return { associations: new Map(), formerSources: new Map() };
}

function remove(inlet: Inlet, client: string, association: Association, isShared: boolean): void {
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
function claim({ associations, formerSources }: Inlet, address: string, port: number): Association | undefined {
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
