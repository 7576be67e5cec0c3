import type { Socket } from 'node:net';
import type { UserPlan } from '../../config/gateway-plan.ts';
import { Refusal } from '../refusal.ts';
import type { Flow } from './flows.ts';
import { ELSEWHERE_HOLDS_MS, Pacer } from './pacer.ts';
import { Pacing } from './pacing.ts';
import type { Use } from './use.ts';

const DNS_PORT = 53;

/** One user's rate, and their limit on open connections. */
export class Limits {
  readonly up = new Pacer();
  readonly down = new Pacer();
  #user: Pick<UserPlan, 'name' | 'connections'> = { name: '' };
  /** How much is open on each of their sockets: a tunnel, a plain HTTP request, or an association's targets. */
  readonly #flows = new Map<Socket, number>();
  #elsewhere = { open: 0, at: 0 };
  /** The fewest that were open since the last tick. */
  #fewest = 0;

  follow(user: UserPlan): void {
    this.#user = user;
    this.up.rate = this.down.rate = user.rate;
  }

  /** In this gateway. */
  get open(): number {
    return this.#flows.size;
  }

  get openInAll(): number {
    const { open, at } = this.#elsewhere;
    return this.open + (performance.now() - at < ELSEWHERE_HOLDS_MS ? open : 0);
  }

  get use(): Use {
    return { up: this.up.demand, down: this.down.demand, open: this.open };
  }

  /** For replicas, which hear of it late. Connections that come and go meanwhile must not count against the user there. */
  get lastingUse(): Use {
    return { ...this.use, open: this.#fewest };
  }

  /** Call it every second. */
  tick(): void {
    this.#fewest = this.open;
  }

  /** Takes the sum of the other gateways' `use`. Tell it a few times a second: it holds for two. */
  noteElsewhere({ up, down, open }: Use): void {
    this.up.elsewhere = up;
    this.down.elsewhere = down;
    this.#elsewhere = { open, at: performance.now() };
  }

  /** Why this socket may not be one more of their connections. */
  refusalOf(socket: Socket): Refusal | undefined {
    const { name, connections: most } = this.#user;
    if (most === undefined || this.#flows.has(socket)) return undefined;
    if (this.openInAll < most) return undefined;
    return new Refusal(
      'tooMany',
      `the user ${name} has reached their limit of ${most} open connection${most > 1 ? 's' : ''}`,
    );
  }

  /** Puts a flow under the rate, and counts it until its app closes it. Through an exit it may linger after that, which is not the app's doing. */
  add(socket: Socket, flow: Flow): void {
    const { client, request } = flow;
    this.pace(flow);
    // A phone opens an association for each name that it looks up, and leaves it open.
    if (client.readableEnded || (request.network === 'udp' && request.port === DNS_PORT)) return;
    this.#flows.set(socket, (this.#flows.get(socket) ?? 0) + 1);
    const remove = (): void => {
      client.off('end', remove).off('close', remove);
      const left = this.#flows.get(socket)! - 1;
      if (left > 0) this.#flows.set(socket, left);
      else this.#flows.delete(socket);
      this.#fewest = Math.min(this.#fewest, this.open);
    };
    client.on('end', remove).on('close', remove);
  }

  /** Puts a stream under the rate and the share, if there is either. */
  pace(flow: Flow): void {
    if ((this.up.rate === undefined && !this.up.room) || flow.pacing || flow.request.network !== 'tcp') return;
    flow.pacing = new Pacing(this, flow.client);
    flow.onPaced?.(flow.pacing);
  }
}
