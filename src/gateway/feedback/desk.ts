/** `http://exitpool.internal/`, which a proxy user reaches with their own login. */
import { createServer, type IncomingMessage } from 'node:http';
import { Transform } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { printable } from '../../lib/text.ts';
import { MINUTE } from '../../lib/units.ts';
import { hostIn } from '../../routing/address.ts';
import type { Login } from '../../users/login.ts';
import type { Intake } from '../listeners/intake.ts';
import type { Feedback } from '../messages.ts';
import type { Flow } from '../metering/flows.ts';
import type { Pools } from '../pools/pools.ts';
import type { Refusal } from '../refusal.ts';
import { closeSoon, connectedPair } from '../streams.ts';
import { Allowance } from './allowance.ts';
import { describeMove, takeFeedback } from './feedback.ts';
import { readRetryAfter } from './retry-after.ts';

/** The app's next connection may reach another replica, which needs a moment to hear of a move. */
const SPREAD_MS = 100;
const MAX_BODY_BYTES = 16 * 1024;
const MAX_PIPELINED = 32;
const SLICE_BYTES = 1024;
const KEYS = ['site', 'status', 'retry_after'];
const CODES = { 400: 'bad_input', 403: 'forbidden', 404: 'not_found', 429: 'too_many' };

export interface LastRefusal {
  message: string;
  /** A time of day. */
  at: number;
}

export interface Visitor {
  flow: Flow;
  login: Login;
  /** What is wrong with the login, whose password is right. */
  objection?: Refusal;
  lastRefusal(): LastRefusal | undefined;
}

class Failure extends Error {
  readonly status: keyof typeof CODES;

  constructor(status: number, message: string) {
    super(message);
    this.status = status as keyof typeof CODES;
  }
}

export class Desk {
  readonly #pools: Pools;
  readonly #flows: Iterable<Flow>;
  readonly #visitors = new WeakMap<object, Visitor & { unanswered: number }>();
  /** A user may report every address of the largest pool at once. What repeats itself, or changes nothing, gets less. */
  readonly #allowances = { user: new Allowance(2000, 100), session: new Allowance(60, 1), idle: new Allowance(60, 1) };
  readonly #server = createServer({ requireHostHeader: false }, (request, response) => {
    const visitor = this.#visitors.get(request.socket)!;
    if (++visitor.unanswered > MAX_PIPELINED) return void request.socket.destroy();
    response.on('close', () => visitor.unanswered--);
    const send = (status: number, answer: object, headers = {}): void => {
      const body = `${JSON.stringify(answer)}\n`;
      const content = { 'content-type': 'application/json', 'content-length': Buffer.byteLength(body) };
      response.writeHead(status, { ...content, 'cache-control': 'no-store', ...headers }).end(body);
    };
    this.#answer(request, visitor).then(
      (answer) => send(200, answer),
      (error: unknown) => {
        if (!(error instanceof Failure)) return void response.destroy();
        const { status, message } = error;
        send(status, { error: { code: CODES[status], message } }, status === 429 ? { 'retry-after': '1' } : {});
      },
    );
  });

  constructor(pools: Pools, flows: Iterable<Flow>) {
    this.#pools = pools;
    this.#flows = flows;
    Object.assign(this.#server, { httpAllowHalfOpen: true });
  }

  serve(visitor: Visitor, intake: Intake): void {
    const { stream } = intake;
    const [near, far] = connectedPair();
    this.#visitors.set(far, { ...visitor, unanswered: 0 });
    this.#server.emit('connection', far);
    const slices = inSlices();
    near.on('close', () => closeSoon(stream));
    slices.write(intake.release());
    stream.on('close', () => near.destroy()).on('data', ({ length }: Buffer) => visitor.flow.count(length, 0));
    stream.pipe(slices).pipe(near).pipe(stream);
  }

  async #answer(request: IncomingMessage, visitor: Visitor): Promise<object> {
    const { login, objection } = visitor;
    const asked = `${request.method} ${request.url?.replace(/\?.*/s, '')}`;
    const body = await bodyOf(request);
    if (objection) throw new Failure(objection.status, objection.message);
    if (asked === 'POST /feedback') return this.#takeFeedback(visitor, body);
    if (asked !== 'GET /login') throw new Failure(404, 'there is only POST /feedback and GET /login');
    const { name, country = null, pool = null, session = null, lifetimeMs } = login;
    const lifetime = lifetimeMs ? lifetimeMs / MINUTE : null;
    const last = visitor.lastRefusal();
    const refusal = {
      last_refusal: last?.message ?? null,
      last_refusal_at: last ? new Date(last.at).toISOString() : null,
    };
    return { name, country, pool, session, lifetime, ...refusal };
  }

  async #takeFeedback({ flow, login }: Visitor, body: string): Promise<object> {
    const { sessions } = this.#pools;
    const { user, owner } = flow.sender;
    const { session: id } = login;
    const tooMuch = new Failure(429, 'too much feedback: wait a second');
    if (!this.#allowances.user.take(user) || (id && !this.#allowances.session.take(`${id} ${owner}`))) throw tooMuch;
    const feedback = readFeedback(body);
    if (id) await sessions.whenRestored();
    const session = id === undefined ? undefined : sessions.find(owner, id);
    const isKnown = id === undefined || session !== undefined;
    const sender = { ...flow.sender, session };
    const move = isKnown ? takeFeedback(this.#pools, this.#flows, sender, feedback, 'user') : undefined;
    if (move?.outcome !== 'moved' && !this.#allowances.idle.take(user)) throw tooMuch;
    if (!move && id)
      throw new Failure(404, `the session ${id} is on no exit for this login: it has not been used, or has ended`);
    if (!move) throw new Failure(404, `no pool has lately carried this login to ${feedback.host} without a session`);
    if (session?.proposal) {
      await sessions.whenAgreed(session);
      await sleep(SPREAD_MS);
    }
    const until = move.until === undefined ? null : new Date(move.until).toISOString();
    return { message: describeMove(move), moves: [{ ...move, to: null, until }] };
  }
}

/** Node parses all of a chunk, though the connection is closed meanwhile, and one chunk can hold thousands of requests. */
function inSlices(): Transform {
  return new Transform({
    transform(chunk: Buffer, _encoding, done): void {
      for (let at = 0; at < chunk.length; at += SLICE_BYTES) this.push(chunk.subarray(at, at + SLICE_BYTES));
      done();
    },
  });
}

async function bodyOf(request: IncomingMessage): Promise<string> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    if ((length += chunk.length) > MAX_BODY_BYTES) break;
    chunks.push(chunk);
  }
  if (length <= MAX_BODY_BYTES) return Buffer.concat(chunks).toString();
  request.resume();
  throw new Failure(400, `the body is over ${MAX_BODY_BYTES} bytes`);
}

function readFeedback(body: string): Feedback {
  const given = objectIn(body);
  const unknown = Object.keys(given).find((key) => !KEYS.includes(key));
  if (unknown !== undefined)
    throw new Failure(400, `"${printable(unknown.slice(0, 40))}" is not one of the keys ${KEYS.join(', ')}`);
  const host = typeof given.site === 'string' ? hostIn(given.site) : undefined;
  if (!host) throw new Failure(400, 'site must be a host name or a URL, such as example.com');
  const [status, retryAfter] = [given.status ?? undefined, given.retry_after ?? undefined];
  if (status !== undefined && !(isScalar(status) && /^[1-5]\d\d$/.test(String(status))))
    throw new Failure(400, 'status must be an HTTP status, such as 403');
  if (retryAfter !== undefined && !isScalar(retryAfter))
    throw new Failure(400, "retry_after must be the site's Retry-After: seconds, or a date");
  // The site wrote it, so one that cannot be read must not void the feedback.
  const retryAfterMs = retryAfter === undefined ? undefined : readRetryAfter(retryAfter);
  return { host, status: status === undefined ? undefined : Number(status), retryAfterMs };
}

function objectIn(body: string): Record<string, unknown> {
  try {
    const value: unknown = JSON.parse(body);
    if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value as Record<string, unknown>;
  } catch {
    // It gets the same answer as any other that is no object.
  }
  throw new Failure(400, 'the body must be a JSON object, such as {"site": "example.com", "status": 403}');
}

function isScalar(value: unknown): value is string | number {
  return typeof value === 'string' || typeof value === 'number';
}
