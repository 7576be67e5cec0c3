import type { ExitPlan, Plan } from '../../config/gateway-plan.ts';
import { coalesce } from '../../lib/coalesce.ts';
import { askLine } from '../../lib/net/lines.ts';

/** In `show servers state`: the server's name, its operational state, its flags, and its weight. */
const ROW = /^\d+ \S+ \d+ (\S+) \S+ (\d+) (\d+) (\d+) /gm;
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
  #byName = new Map<string, Server>();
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
    if (this.#plan().pools.length === 0) return;
    const askedAt = performance.now();
    const reply = await this.#ask(this.#plan().pools.map(({ name }) => `show servers state ${name}`));
    const rows = [...reply.matchAll(ROW)];
    if (rows.length === 0) return;
    this.askedAt = askedAt;
    this.#byName = new Map(
      rows.map(([, name = '', state, flags, weight]) => [
        name,
        { isDown: state === STOPPED, isHeld: (Number(flags) & HELD) !== 0, weight: Number(weight) },
      ]),
    );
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
