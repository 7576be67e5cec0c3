/** Plain HTTP requests, each sent on over a connection of its own, so that each can be routed and redialled. */
import {
  request as httpRequest,
  ServerResponse,
  STATUS_CODES,
  type ClientRequest,
  type IncomingMessage,
} from 'node:http';
import type { Duplex } from 'node:stream';
import { systemCode } from '../../lib/errors.ts';
import { endpointOf } from '../../lib/net/endpoint.ts';
import type { Dispatcher } from '../dispatcher.ts';
import { Refusal } from '../refusal.ts';
import { closeSoon, connectedPair, reset } from '../streams.ts';
import type { Caller } from './caller.ts';
import {
  endToEnd,
  hasBody,
  HEAD_ENCODING,
  headText,
  MAX_HEAD_BYTES,
  reasonOf,
  refusalParts,
  trailersOf,
} from './http-messages.ts';
import { Intake } from './intake.ts';

const BODILESS_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE', 'DELETE'];
const NOT_HTTP = "the site's answer is not HTTP";

type OnSwitch = (answer: IncomingMessage, site: Duplex, head: Buffer) => void;

export function forward(
  caller: Caller,
  request: IncomingMessage,
  response: ServerResponse,
  dispatcher: Dispatcher,
  onSwitch?: OnSwitch,
): void {
  const [, origin = '', path = ''] = /^((?:http|ws):\/\/[^/?#]+)([^#]*)/i.exec(request.url ?? '') ?? [];
  const url = URL.parse(origin);
  const fail = (error: Error): void => {
    if (response.writableEnded) return;
    // A client that does not read would never let the refusal go out.
    caller.awaitRequest();
    refuse(request, response, error);
  };
  if (!url || url.port === '0')
    return fail(new Refusal('malformed', 'this is a proxy, which takes an http:// URL or CONNECT'));
  const [near, far] = connectedPair();
  const cancel = (): void => void near.destroy();
  response.on('close', cancel);
  const target = {
    ...endpointOf(url),
    network: 'tcp',
    plainHttp: { method: request.method, userAgent: request.headers['user-agent'] },
  } as const;
  void dispatcher.open(caller, target, new Intake(far), (refusal) => {
    if (refusal) {
      cancel();
      return fail(refusal);
    }
    const outgoing = httpRequest({
      createConnection: () => near.setDefaultEncoding(HEAD_ENCODING),
      method: request.method,
      path: path.startsWith('/') ? path : `/${path}`,
      headers: headersFor(request, url, onSwitch !== undefined),
      maxHeaderSize: MAX_HEAD_BYTES,
      // Browsers take sloppy answers, and this one is written out afresh.
      insecureHTTPParser: true,
    });
    outgoing.maxHeadersCount = 0;
    let answer: IncomingMessage | undefined;
    // What goes wrong behind a whole answer, such as bytes past its length, is no concern of the client's.
    outgoing.on('error', (error) => answer?.complete || fail(error));
    outgoing.on('response', (message) => passAnswer((answer = message), response, fail));
    outgoing.on('upgrade', onSwitch ?? (() => fail(new Refusal('unreachable', NOT_HTTP))));
    passInterim(outgoing, request, response);
    passBody(request, outgoing);
    outgoing.on('finish', () => passHalfClose(request.socket, near));
  });
}

/** The socket is no longer the parser's. If the site declines, its answer is the last on this connection. */
export function forwardUpgrade(caller: Caller, request: IncomingMessage, head: Buffer, dispatcher: Dispatcher): void {
  const { socket } = caller;
  const intake = new Intake(socket, head);
  const response = Object.assign(new ServerResponse(request), { shouldKeepAlive: false });
  const drained = (): void => void response.emit('drain');
  response.assignSocket(socket.on('drain', drained));
  response.on('finish', () => caller.dismiss('', intake));
  forward(caller, request, response, dispatcher, (answer, site, early) => {
    response.detachSocket(socket.off('drain', drained));
    socket.write(headText(`HTTP/1.1 101 ${reasonOf(answer)}`, answer.rawHeaders));
    socket.write(early);
    const held = intake.release();
    if (site.writable) site.write(held);
    socket.pipe(site).pipe(socket);
    site.on('close', () => closeSoon(socket));
    socket.on('close', () => site.destroy());
  });
}

function headersFor(request: IncomingMessage, url: URL, isUpgrade: boolean): string[] {
  const { 'transfer-encoding': coding, 'content-length': length, upgrade } = request.headers;
  const isEmpty = !coding && length === undefined && !BODILESS_METHODS.includes(request.method!);
  return [
    ...['Host', url.host, ...endToEnd(request.rawHeaders, ['host'])],
    ...(coding ? ['Transfer-Encoding', coding] : isEmpty ? ['Content-Length', '0'] : []),
    // Over WebSocket, v2ray can lose the end of a reply when the site closes right after it. So we close,
    // unless the pool knows better of its exit.
    ...(isUpgrade ? ['Connection', 'Upgrade', 'Upgrade', upgrade!] : ['Connection', 'keep-alive']),
  ];
}

function passBody(request: IncomingMessage, outgoing: ClientRequest): void {
  if (!hasBody(request)) return void outgoing.end();
  // The client may be waiting for a 100.
  outgoing.flushHeaders();
  request.on('end', () => outgoing.addTrailers(trailersOf(request))).pipe(outgoing);
}

/** A client that has gone looks like one that has half-closed, and a quiet site would be waited for all day. */
function passHalfClose(client: Duplex, site: Duplex): void {
  const end = (): void => void site.end();
  if (client.readableEnded) return end();
  client.on('end', end);
  site.on('close', () => client.off('end', end));
}

function passInterim(outgoing: ClientRequest, request: IncomingMessage, response: ServerResponse): void {
  if (request.httpVersion === '1.0') return;
  outgoing.on('information', (interim) => {
    const { statusCode, rawHeaders } = interim;
    // These cannot be paused as a body can, so they must not pile up for a client that does not read.
    if (request.socket.writableNeedDrain) return;
    if (statusCode === 100) response.writeContinue();
    else response.socket?.write(headText(`HTTP/1.1 ${statusCode} ${reasonOf(interim)}`, endToEnd(rawHeaders)));
  });
}

function passAnswer(answer: IncomingMessage, response: ServerResponse, fail: (error: Error) => void): void {
  const status = answer.statusCode!;
  if (status < 200) return fail(new Refusal('unreachable', NOT_HTTP));
  const isChunked = answer.headers['transfer-encoding'] !== undefined;
  response.sendDate = false;
  response.writeHead(status, reasonOf(answer), endToEnd(answer.rawHeaders, isChunked ? ['content-length'] : []));
  answer
    .on('error', fail)
    .on('end', () => response.addTrailers(trailersOf(answer)))
    .pipe(response);
  // A stream of events may send its head long before its body.
  setImmediate(() => answer.readableDidRead || response.writableEnded || response.flushHeaders());
  // A site may answer before it has read the body, which must not block the next request.
  response.on('finish', () => response.req.unpipe().resume());
}

function refuse(request: IncomingMessage, response: ServerResponse, error: Error): void {
  // Only a broken connection tells the client that an answer is not whole.
  if (response.headersSent) return reset(request.socket);
  const cause = systemCode(error)?.startsWith('HPE_') ? NOT_HTTP : 'the connection closed without an answer';
  const { status, headers, body } = refusalParts(error instanceof Refusal ? error : new Refusal('unreachable', cause));
  request.unpipe().resume();
  response.writeHead(status, STATUS_CODES[status], headers).end(body);
}
