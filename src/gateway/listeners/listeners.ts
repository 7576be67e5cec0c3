import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import type { PortPlan } from '../../config/gateway-plan.ts';
import { messageOf } from '../../lib/errors.ts';
import { formatEndpoint } from '../../lib/net/endpoint.ts';
import { canonicalAddress } from '../../routing/address.ts';
import type { Dispatcher } from '../dispatcher.ts';
import type { Accounts } from '../metering/accounts.ts';
import { asRefusal } from '../refusal.ts';
import { ignore } from '../streams.ts';
import { Admission, Caller } from './caller.ts';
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
  readonly #dispatcher: Dispatcher;
  readonly #accounts: Accounts;
  readonly #ports = new Map<string, Port>();
  #http?: Promise<HttpProxy>;
  #rebind?: NodeJS.Timeout;

  constructor(dispatcher: Dispatcher, accounts: Accounts) {
    this.#dispatcher = dispatcher;
    this.#accounts = accounts;
  }

  /** Listens on exactly these, and gives why some could not be opened yet. Open connections go on. */
  open(plans: PortPlan[]): Promise<string[]> {
    const wanted = new Map(plans.map((plan) => [formatEndpoint(plan.listen), plan]));
    for (const [address, port] of this.#ports) {
      if (wanted.has(address)) continue;
      // Its kept-alive connections and associations get nothing new either.
      port.admission = new Admission({ ...port.admission.plan, sources: [] });
      port.server.close();
      port.udp.close();
      this.#ports.delete(address);
    }
    for (const [address, plan] of wanted) {
      const admission = new Admission(plan);
      this.#ports.set(address, Object.assign(this.#ports.get(address) ?? this.#create(admission), { admission }));
    }
    return this.#bind();
  }

  async #bind(): Promise<string[]> {
    clearTimeout(this.#rebind);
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
    const caller = new Caller(socket, port, this.#accounts);
    const source = plan.fronts ? await intake.read(parseProxyLine) : { host: peer, port: socket.remotePort };
    caller.client = source?.host;
    caller.clientPort = source?.port ?? 0;
    if (intake.bytes.length === 0 && !(await intake.more())) {
      caller.stopWaiting();
      socket.destroy();
    } else if (isSocks(intake.bytes)) {
      await serveSocks(caller, intake, this.#dispatcher, port.udp);
    } else {
      // Put back before the wait, so that a half-close stays behind them.
      socket.pause().unshift(intake.release());
      this.#http ??= import('./http.ts').then(({ HttpProxy }) => new HttpProxy(this.#dispatcher));
      (await this.#http).serve(caller);
    }
  }
}
