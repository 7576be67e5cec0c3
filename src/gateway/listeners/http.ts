import { createServer, STATUS_CODES, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { SECOND } from '../../lib/units.ts';
import type { Dispatcher } from '../dispatcher.ts';
import { Refusal } from '../refusal.ts';
import type { Caller } from './caller.ts';
import { forward, forwardUpgrade } from './http-forward.ts';
import {
  hasBody,
  HEAD_ENCODING,
  headText,
  MAX_HEAD_BYTES,
  pairsOf,
  refusalParts,
  withEscapedUrl,
} from './http-messages.ts';
import { Intake } from './intake.ts';

/** Clients are told a little less, so that they never use a connection just as it closes. */
const KEEP_ALIVE = { toldMs: 60 * SECOND, limitMs: 65 * SECOND };
const MAX_PIPELINED = 256;
const FEW_PIPELINED = 8;
/** Each takes far more memory than its bytes. Node drops those past its limit unsaid, so that is one higher. */
const MAX_HEADERS = 1000;
/** A parser with an unfinished head takes far more memory than a bare socket. */
const PARSER_WEIGHT = 7;
const ESTABLISHED = 'HTTP/1.1 200 Connection established\r\n\r\n';
const TOO_MANY_HEADERS = 'HTTP/1.1 431 Request Header Fields Too Large\r\nConnection: close\r\n\r\n';

/** The HTTP proxy. Each request is judged by itself, also on a connection that is kept alive. */
export class HttpProxy {
  readonly #dispatcher: Dispatcher;
  readonly #isLeaving: () => boolean;
  readonly #callers = new WeakMap<Socket, { caller: Caller; requests: number }>();
  readonly #server = createServer({
    maxHeaderSize: MAX_HEAD_BYTES,
    keepAliveTimeout: KEEP_ALIVE.toldMs,
    requireHostHeader: false,
  });

  constructor(dispatcher: Dispatcher, isLeaving: () => boolean) {
    this.#isLeaving = isLeaving;
    this.#dispatcher = dispatcher;
    // Otherwise Node takes a client's half-close for the end of the exchange.
    Object.assign(this.#server, { httpAllowHalfOpen: true, maxHeadersCount: MAX_HEADERS + 1 });
    // What a client expects is for the site to answer.
    for (const event of ['request', 'checkContinue', 'checkExpectation']) this.#server.on(event, this.#onRequest);
    this.#server.on('connect', this.#onConnect).on('upgrade', this.#onUpgrade);
  }

  /** The socket is paused, with all that the client has sent still unread. */
  serve(caller: Caller): void {
    const { socket } = caller;
    if (socket.destroyed) return;
    caller.weigh(PARSER_WEIGHT);
    this.#callers.set(socket, { caller, requests: 0 });
    socket.setDefaultEncoding(HEAD_ENCODING);
    socket.unshift(withEscapedUrl(socket.read() as Buffer));
    this.#parse(socket);
  }

  #parse(socket: Socket): void {
    this.#server.emit('connection', socket);
    socket.resume();
  }

  readonly #onRequest = (request: IncomingMessage, response: ServerResponse): void => {
    const session = this.#callers.get(request.socket)!;
    if (++session.requests > MAX_PIPELINED) request.socket.destroy();
    else if (session.requests > 1) session.caller.weigh(1);
    response.on('close', () => --session.requests === 0 && session.caller.awaitRequest(KEEP_ALIVE.limitMs));
    const begin = (): void => {
      // The client's next connection reaches the successor, or another replica.
      if (this.#isLeaving() && session.requests === 1) response.shouldKeepAlive = false;
      this.#logIn(request, (caller) => {
        // A stranger does not get a whole queue of refusals for one write.
        if (caller.needsLogin && !caller.account && session.requests > FEW_PIPELINED) response.shouldKeepAlive = false;
        forward(caller, request, response, this.#dispatcher);
      });
    };
    // A pipelined request waits for its turn: it may depend on the one before, and may have another login.
    if (response.socket) begin();
    else response.once('socket', begin);
  };

  readonly #onConnect = (request: IncomingMessage, socket: Socket, head: Buffer): void => {
    if (this.#isBusy(socket)) return void socket.destroy();
    this.#logIn(request, (caller) => this.#connect(caller, request, new Intake(socket, head)));
  };

  #connect(caller: Caller, request: IncomingMessage, intake: Intake): void {
    const { socket } = caller;
    const [, host = '', port = 443] = /^(\[.*\]|[^:]*)(?::(\d{1,5}))?$/.exec(request.url ?? '') ?? [];
    const reply = (refusal?: Refusal): void => {
      if (!refusal) return void socket.write(ESTABLISHED);
      const { status, headers, body } = refusalParts(refusal);
      const closing = [...headers, 'Connection', 'close', 'Proxy-Connection', 'close'];
      socket.write(headText(`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, closing));
      caller.dismiss(body, intake);
    };
    if (Number(port) > 65535) reply(new Refusal('malformed', 'the port is over 65535'));
    else void this.#dispatcher.open(caller, { host, port: Number(port), network: 'tcp' }, intake, reply);
  }

  readonly #onUpgrade = (request: IncomingMessage, socket: Socket, head: Buffer): void => {
    if (this.#isBusy(socket)) return void socket.destroy();
    if (!hasBody(request) || hasTooManyHeaders(request))
      return this.#logIn(request, (caller) => forwardUpgrade(caller, request, head, this.#dispatcher));
    // Node parses no body after an Upgrade. Any hop may decline one, so the request is read again without it.
    const headers = pairsOf(request.rawHeaders).filter(([name]) => name.toLowerCase() !== 'upgrade');
    const again = headText(`${request.method} ${request.url} HTTP/${request.httpVersion}`, headers.flat());
    socket.pause().unshift(Buffer.concat([Buffer.from(again, HEAD_ENCODING), head]));
    this.#parse(socket);
  };

  /** A socket cannot become a tunnel behind an answer that is still under way. */
  #isBusy(socket: Socket): boolean {
    return this.#callers.get(socket)!.requests > 0;
  }

  /** Goes on whether or not the login is right, unless the client has gone. */
  #logIn(request: IncomingMessage, goOn: (caller: Caller) => void): void {
    const { socket, headers } = request;
    if (socket.destroyed) return;
    if (hasTooManyHeaders(request)) return void socket.end(TOO_MANY_HEADERS).destroySoon();
    const { caller } = this.#callers.get(socket)!;
    const login = Buffer.from(/^basic +(\S+)/i.exec(headers['proxy-authorization'] ?? '')?.[1] ?? '', 'base64');
    const colon = login.includes(':') ? login.indexOf(':') : login.length;
    caller.stopWaiting();
    void caller
      .logIn(login.toString('utf8', 0, colon), login.subarray(colon + 1))
      .then(() => socket.destroyed || goOn(caller));
  }
}

function hasTooManyHeaders({ rawHeaders }: IncomingMessage): boolean {
  return rawHeaders.length > 2 * MAX_HEADERS;
}
