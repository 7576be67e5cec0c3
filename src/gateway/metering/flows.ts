import { randomBytes } from 'node:crypto';
import type { Duplex } from 'node:stream';
import type { ExitPlan, Level } from '../../config/gateway-plan.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { Request } from '../../routing/router.ts';
import { DIRECT, REJECT } from '../../routing/rule.ts';
import type { ConnectionView } from '../messages.ts';
import { Refusal } from '../refusal.ts';
import { NOBODY } from '../sender.ts';
import { reset } from '../streams.ts';
import type { Pacing } from './pacing.ts';

export interface Tally {
  add(up: number, down: number): void;
}

/** One connection that a client has asked for: a tunnel, a plain HTTP request, or the datagrams to one target. */
export class Flow {
  readonly startedAt = Date.now();
  readonly client: Duplex;
  readonly request: Request;
  level: Level;
  sender = NOBODY;
  clientPort = 0;
  isPlainHttp = false;
  /** The gateway wrote its one request, and ends it after the answer. */
  isOneRequest = false;
  /** Where it goes: a pool, `direct` or `reject`. Absent until the rules have been asked. */
  to?: string;
  rule = '';
  /** The label of the rule that lets it in, if that does so only for a time. */
  timedRule?: string;
  /** What is dialled. */
  host: string;
  /** The name behind that, where an address is dialled. */
  name?: string;
  /** The attempt that carries it through a pool. */
  carrier?: { exit?: ExitPlan | null };
  tally?: Tally;
  /** A stream has it once its user has a rate. Datagrams are paced at their port. */
  pacing?: Pacing;
  /** Tells what carries it of a rate that is set while it is open. */
  onPaced?: (pacing: Pacing) => void;
  up = 0;
  down = 0;

  constructor(client: Duplex, request: Request, level: Level) {
    this.client = client;
    this.request = request;
    this.level = level;
    this.host = request.host;
  }

  /** We hold some of its bytes back, so its silence says nothing of the app, the exit or the site. */
  get isHeld(): boolean {
    return this.pacing?.isHolding ?? false;
  }

  count(up: number, down: number): void {
    this.up += up;
    this.down += down;
    this.tally?.add(up, down);
  }
}

interface Watched {
  flow: Flow;
  /** The bytes that the last sweep saw, with one more for a half-close, and since when that has been so. */
  moved: number;
  quietSince: number;
}

/** A flow of datagrams has no close of its own. */
const UDP_IDLE_MS = 2 * MINUTE;

/** The open connections. */
export class Flows {
  /** So that an id from before a restart closes nothing. */
  readonly #epoch = randomBytes(3).toString('hex');
  readonly #open = new Map<number, Watched>();
  #opened = 0;

  get opened(): number {
    return this.#opened;
  }

  add(flow: Flow): void {
    const number = ++this.#opened;
    this.#open.set(number, { flow, moved: -1, quietSince: 0 });
    flow.client.on('close', () => this.#open.delete(number));
  }

  *[Symbol.iterator](): Iterator<Flow> {
    for (const { flow } of this.#open.values()) yield flow;
  }

  /** A close looks like a half-close, so one that the app has ended is listed only while its answer still comes. */
  list(): ConnectionView[] {
    const now = performance.now();
    return [...this.#open].flatMap(([number, { flow, moved, quietSince }]) => {
      const isOver = flow.client.readableEnded && moved > flow.up + flow.down && now - quietSince >= SECOND;
      return flow.to && flow.to !== REJECT && !isOver ? viewOf(flow, `${this.#epoch}-${number}`) : [];
    });
  }

  close(id: string): boolean {
    const number = Number(id.slice(this.#epoch.length + 1));
    const flow = id === `${this.#epoch}-${number}` ? this.#open.get(number)?.flow : undefined;
    if (flow) reset(flow.client, new Refusal('unreachable', 'an operator closed the connection'));
    return flow !== undefined;
  }

  /** Ends those that have been quiet for too long. Looking at the counts now and then spares each packet a timer. */
  sweep(): void {
    const now = performance.now();
    for (const watched of this.#open.values()) {
      const { client, level, request, up, down } = watched.flow;
      const isHalfClosed = client.readableEnded || client.writableFinished;
      const moved = up + down + Number(isHalfClosed);
      const limit = Math.min(
        isHalfClosed ? level.halfClosed : level.idle,
        request.network === 'udp' ? UDP_IDLE_MS : Infinity,
      );
      if (moved !== watched.moved || watched.flow.isHeld) Object.assign(watched, { moved, quietSince: now });
      else if (now - watched.quietSince >= limit) client.destroy();
    }
  }
}

function viewOf({ request, to, rule, host, name, carrier, up, down, startedAt }: Flow, id: string): ConnectionView {
  return {
    id,
    user: request.user ?? null,
    client: request.client ?? null,
    host,
    name: name === host ? undefined : name,
    port: request.port,
    network: request.network,
    rule,
    pool: to === DIRECT ? null : to!,
    exit: carrier?.exit?.id ?? null,
    upstream: carrier?.exit?.upstream ?? null,
    up_bytes: up,
    down_bytes: down,
    started_at: new Date(startedAt).toISOString(),
  };
}
