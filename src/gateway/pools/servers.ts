import type { ExitPlan, Plan } from '../../config/gateway-plan.ts';
import { coalesce } from '../../lib/coalesce.ts';
import { askLine } from '../../lib/net/lines.ts';

/** In `show servers state`: the server's name, its operational state, and its flags. */
const ROW = /^\d+ \S+ \d+ (\S+) \S+ (\d+) (\d+) /gm;
const STOPPED = '0';
const FORCED_DRAIN = 0x08;

/** What HAProxy itself says of the exits. Its checks and an operator's holds count without the supervisor too. */
export class Servers {
  /** When it was asked. */
  askedAt = -Infinity;
  /** Down, or in maintenance. */
  down: ReadonlySet<string> = new Set();
  draining: ReadonlySet<string> = new Set();
  readonly #plan: () => Plan;

  constructor(plan: () => Plan) {
    this.#plan = plan;
  }

  /** Whether the exit may be given a new connection. */
  takes({ server }: ExitPlan): boolean {
    return !this.down.has(server) && !this.draining.has(server);
  }

  readonly refresh = coalesce(async () => {
    const askedAt = performance.now();
    const reply = await this.#ask(this.#plan().pools.map(({ name }) => `show servers state ${name}`));
    const rows = [...reply.matchAll(ROW)];
    if (rows.length === 0) return;
    this.askedAt = askedAt;
    this.down = new Set(rows.flatMap(([, server = '', state]) => (state === STOPPED ? server : [])));
    this.draining = new Set(rows.flatMap(([, server = '', , flags]) => (Number(flags) & FORCED_DRAIN ? server : [])));
  });

  async setHealth({ pool, server }: ExitPlan, health: 'up' | 'down'): Promise<void> {
    await this.#ask([`set server ${pool}/${server} health ${health}`]);
    await this.refresh();
  }

  /** While HAProxy is away there is nobody to ask or to tell, and its own checks will see to it. */
  #ask(commands: string[]): Promise<string> {
    return askLine('HAProxy', this.#plan().haproxy, commands.join(';')).catch(() => '');
  }
}
