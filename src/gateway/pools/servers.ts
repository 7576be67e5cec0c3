import { MANY_EXITS, type ExitPlan, type Plan, type PoolPlan } from '../../config/gateway-plan.ts';
import { coalesce } from '../../lib/coalesce.ts';
import { askLine } from '../../lib/net/lines.ts';
import { SECOND } from '../../lib/units.ts';

/** In `show servers state`: the server's name, its operational state, its flags, and its weight. */
const ROW = /^\d+ \S+ \d+ (\S+) \S+ (\d+) (\d+) (\d+) /gm;
/** In a backend's row of `show stat`: its weight, and how many of its servers take connections. */
const SUMMARY = /^([^,]+),BACKEND,(?:[^,]*,){16}(\d+),(\d+),/gm;
/** A long list is read when its summary or the plan changes, and this often for what a summary cannot show. */
const LONG_LIST_MS = 30 * SECOND;
const STOPPED = '0';
/** Forced maintenance, and forced drain. */
const HELD = 0x01 | 0x08;

export interface Server {
  /** Down, or in maintenance. */
  isDown: boolean;
  isHeld: boolean;
  weight: number;
}

const UNHEARD_OF: Server = { isDown: false, isHeld: false, weight: 1 };

/** What HAProxy itself says of the exits. Its checks and an operator's holds count without the supervisor too. */
export class Servers {
  /** When it was asked. */
  askedAt = -Infinity;
  /** It changes when any server does. */
  revision = 0;
  readonly #byName = new Map<string, Server>();
  readonly #longLists = new WeakMap<PoolPlan, { summary?: string; readAt: number }>();
  readonly #plan: () => Plan;

  constructor(plan: () => Plan) {
    this.#plan = plan;
  }

  of({ server }: ExitPlan): Server {
    return this.#byName.get(server) ?? UNHEARD_OF;
  }

  /** Whether the exit may be given a new connection. */
  takes(exit: ExitPlan): boolean {
    const { isDown, isHeld } = this.of(exit);
    return !isDown && !isHeld;
  }

  readonly refresh = coalesce(async () => {
    const { pools } = this.#plan();
    if (pools.length === 0) return;
    const askedAt = performance.now();
    const long = pools.filter(({ exits }) => exits.length > MANY_EXITS);
    const summaries = long.length > 0 ? await this.#summariesOf(long) : undefined;
    const due = pools.filter((pool) => {
      const { summary, readAt = -Infinity } = this.#longLists.get(pool) ?? {};
      return !summary || summary !== summaries?.get(pool.name) || askedAt - readAt > LONG_LIST_MS;
    });
    if (due.length > 0 && !this.#take(await this.#ask(due.map(({ name }) => `show servers state ${name}`)))) return;
    for (const pool of due) this.#longLists.set(pool, { summary: summaries?.get(pool.name), readAt: askedAt });
    this.askedAt = askedAt;
  });

  async setHealth({ pool, server }: ExitPlan, health: 'up' | 'down'): Promise<void> {
    await this.#ask([`set server ${pool}/${server} health ${health}`]);
    // A summary does not show a server that has no weight.
    for (const each of this.#plan().pools) if (each.name === pool) this.#longLists.delete(each);
    await this.refresh();
  }

  async #summariesOf(pools: PoolPlan[]): Promise<Map<string, string>> {
    const reply = await this.#ask(pools.map(({ name }) => `show stat ${name} 2 -1`));
    return new Map([...reply.matchAll(SUMMARY)].map(([, name = '', weight, active]) => [name, `${weight} ${active}`]));
  }

  /** Gives whether the reply had any server. */
  #take(reply: string): boolean {
    const rows = [...reply.matchAll(ROW)];
    for (const [, name = '', state, flags, weight] of rows) {
      const server = { isDown: state === STOPPED, isHeld: (Number(flags) & HELD) !== 0, weight: Number(weight) };
      const known = this.#byName.get(name);
      if (known?.isDown === server.isDown && known.isHeld === server.isHeld && known.weight === server.weight) continue;
      this.#byName.set(name, server);
      this.revision++;
    }
    return rows.length > 0;
  }

  /** While HAProxy is away there is nobody to ask or to tell, and its own checks will see to it. */
  #ask(commands: string[]): Promise<string> {
    return askLine('HAProxy', this.#plan().haproxy, commands.join(';')).catch(() => '');
  }
}
