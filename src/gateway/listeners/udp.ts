import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import type { Duplex } from 'node:stream';
import { messageOf } from '../../lib/errors.ts';
import { formatEndpoint, type Endpoint } from '../../lib/net/endpoint.ts';
import { canonicalAddress } from '../../routing/address.ts';
import { framed, unframe } from '../dialling/datagrams.ts';
import type { Dispatcher } from '../dispatcher.ts';
import type { Pacer } from '../metering/pacer.ts';
import { Valve } from '../metering/valve.ts';
import { Refusal } from '../refusal.ts';
import { connectedPair, ignore } from '../streams.ts';
import { addInTurn, claim, claimsOn, mirror, newInlet, remove } from './associations.ts';
import type { Association, Claim, Inlet, Mirroring, Target } from './associations.ts';
import type { Caller } from './caller.ts';
import { Intake } from './intake.ts';
import { parseDatagramHeader } from './socks-messages.ts';

/** Past this, an association's least recently used target is closed. */
const MAX_TARGETS = 512;
/** Past this, datagrams to a target that takes none are dropped. */
const MAX_BACKLOG_BYTES = 256 * 1024;
/** A refused target is not judged, nor logged, again for each datagram. */
const REFUSAL_HOLDS_MS = 1000;

/** How a retired gateway reaches a shared port. */
export interface Detour {
  /** Resolves once the current gateway knows of all associations. */
  announce(): Promise<void>;
  send(datagram: Buffer, client: Endpoint): void;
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
    // Behind a router, the declared address is not the one that is seen here.
    const sourcePort = (declared.host === client && declared.port) || undefined;
    const association: Association = {
      caller,
      sourcePort,
      declaredPort: declared.port,
      openedAt: 0,
      targets: new Map(),
    };
    await addInTurn(inlet, client, association, caller);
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
    return claimsOn(this.#shared);
  }

  /** Stands in for a retired gateway's associations. */
  mirror(owner: object, claims: Claim[], mirroring: Mirroring): void {
    mirror(this.#shared, owner, claims, mirroring);
  }

  async openShared(): Promise<void> {
    await this.#sharedInlet().catch(ignore);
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
