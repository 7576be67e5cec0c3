import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import type { PortPlan } from '../../config/gateway-plan.ts';
import { messageOf } from '../../lib/errors.ts';
import { formatEndpoint } from '../../lib/net/endpoint.ts';
import { openFileLimit } from '../../lib/open-files.ts';
import { canonicalAddress } from '../../routing/address.ts';
import type { Dispatcher } from '../dispatcher.ts';
import type { Accounts } from '../metering/accounts.ts';
import { asRefusal } from '../refusal.ts';
import { ignore } from '../streams.ts';
import { Admission } from './admission.ts';
import { Caller } from './caller.ts';
import { Capacity } from './capacity.ts';
import type { HttpProxy } from './http.ts';
import { Intake } from './intake.ts';
import { parseProxyLine } from './proxy-line.ts';
import { isSocks, serveSocks } from './socks.ts';
import { UdpRelay } from './udp.ts';

const BACKLOG = 4096;
/** The process that this one replaces may hold a port for a moment yet. */
const REBIND_MS = 100;

interface Port {
  admission: Admission;
  server: Server;
  udp: UdpRelay;
}

/** The ports that clients connect to. A connection's first byte tells its protocol. */
export class Listeners {
  /** Why some are not open yet. */
  problems: string[] = [];
  /** Clients should take their next request elsewhere. */
  isLeaving = false;
  readonly #dispatcher: Dispatcher;
  readonly #accounts: Accounts;
  readonly #capacity = new Capacity(openFileLimit());
  readonly #ports = new Map<string, Port>();
  #http?: Promise<HttpProxy>;
  #rebind?: NodeJS.Timeout;
  /** Each resolves once a port is closed and its last connection has ended. */
  readonly #closing = new Set<Promise<unknown>>();
  #isRetired = false;

  constructor(dispatcher: Dispatcher, accounts: Accounts) {
    this.#dispatcher = dispatcher;
    this.#accounts = accounts;
  }

  /** By their addresses. */
  get servers(): Map<string, Server> {
    return new Map([...this.#ports].map(([address, { server }]) => [address, server]));
  }

  get relays(): Map<string, UdpRelay> {
    return new Map([...this.#ports].map(([address, { udp }]) => [address, udp]));
  }

  /** Listens on exactly these, and gives why some could not be opened yet. Open connections go on. */
  open(plans: PortPlan[]): Promise<string[]> {
    this.arrange(plans);
    return this.#bind();
  }

  /** The same, but it opens no port. */
  arrange(plans: PortPlan[]): void {
    const wanted = new Map(plans.map((plan) => [formatEndpoint(plan.listen), plan]));
    for (const [address, port] of this.#ports) {
      if (wanted.has(address)) continue;
      // Its kept-alive connections and associations get nothing new either.
      port.admission = new Admission({ ...port.admission.plan, sources: [] });
      this.#close(port.server);
      port.udp.close();
      this.#ports.delete(address);
    }
    for (const [address, plan] of wanted) {
      const admission = new Admission(plan);
      this.#ports.set(address, Object.assign(this.#ports.get(address) ?? this.#create(admission), { admission }));
    }
  }

  /** Listens on another gateway's sockets. Those of ports that have left the plan meanwhile are closed. */
  adopt(handles: Map<string, object>): void {
    for (const [address, handle] of handles)
      if (this.#ports.has(address)) this.#ports.get(address)!.server.listen(handle, BACKLOG);
      else createServer().listen(handle).close();
  }

  /** Accepts no more, and resolves when the last connection has ended. */
  async retire(): Promise<void> {
    this.#isRetired = this.isLeaving = true;
    for (const { server } of this.#ports.values()) this.#close(server);
    await Promise.all(this.#closing);
  }

  #close(server: Server): void {
    if (!server.listening) return;
    const closed: Promise<unknown> = new Promise((resolve) => server.close(resolve)).then(() =>
      this.#closing.delete(closed),
    );
    this.#closing.add(closed);
  }

  async #bind(): Promise<string[]> {
    clearTimeout(this.#rebind);
    if (this.#isRetired) return [];
    const shut = [...this.#ports.values()].filter(({ server }) => !server.listening);
    const outcomes = await Promise.allSettled(
      shut.map(({ server, admission }) =>
        once(server.listen({ ...admission.plan.listen, backlog: BACKLOG }), 'listening'),
      ),
    );
    const problems = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? messageOf(outcome.reason) : []));
    for (const problem of problems) if (!this.problems.includes(problem)) console.error(problem);
    if (problems.length > 0) this.#rebind = setTimeout(() => void this.#bind(), REBIND_MS);
    return (this.problems = problems);
  }

  #create(admission: Admission): Port {
    const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
      this.#serve(socket.on('error', ignore), port).catch((error: unknown) => socket.destroy(asRefusal(error)));
    });
    // Running out of descriptors refuses one connection, and must not end the others.
    server.on('error', (error) => server.listening && console.error(error.message));
    const port = { admission, server, udp: new UdpRelay(admission.plan.listen, this.#dispatcher) };
    return port;
  }

  async #serve(socket: Socket, port: Port): Promise<void> {
    const { plan, isFront } = port.admission;
    const peer = socket.remoteAddress && canonicalAddress(socket.remoteAddress);
    if (!peer || (plan.fronts && !isFront(peer))) return void socket.destroy();
    const intake = new Intake(socket);
    const caller = new Caller(socket, peer, port, this.#accounts, this.#capacity);
    const source = plan.fronts ? await intake.read(parseProxyLine) : { host: peer, port: socket.remotePort };
    caller.client = source?.host;
    caller.clientPort = source?.port ?? 0;
    if (intake.bytes.length === 0 && !(await intake.more())) {
      socket.destroy();
    } else if (isSocks(intake.bytes)) {
      await serveSocks(caller, intake, this.#dispatcher, port.udp);
    } else {
      // Put back before the wait, so that a half-close stays behind them.
      socket.pause().unshift(intake.release());
      this.#http ??= import('./http.ts').then(({ HttpProxy }) => new HttpProxy(this.#dispatcher, () => this.isLeaving));
      (await this.#http).serve(caller);
    }
  }
}
