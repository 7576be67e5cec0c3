import { isLive, type Exit } from '../../../cluster/topology/intent.ts';
import { plural } from '../../../lib/text.ts';
import { MINUTE } from '../../../lib/units.ts';
import { exitById, type Snapshot } from '../../../supervisor/policy/state.ts';
import { label } from '../../../supervisor/policy/turn.ts';
import { conditionOf } from '../exit-condition.ts';
import { isJudgedAlone } from '../large-pools.ts';

const IN_VIEW_MINUTES = 5;
const MOST_TOLD = 2;

interface Incident {
  pool: string;
  label: string;
  what: 'went down' | 'turned bad';
  /** When it last held, on the policy's steady clock. */
  at: number;
}

/** The exits that failed lately. A failover takes a second or two, and whoever felt it looks only afterwards. */
export class Incidents {
  /** By exit id, oldest first. */
  readonly #byExit = new Map<string, Incident>();
  /** One that is down from its start has failed nobody. */
  readonly #served = new Set<string>();
  /** When each of our own processes was last restarted for a hang, as a time of day. */
  readonly #hangs = new Map<string, number>();

  noteHang(process: string, now: number): void {
    this.#hangs.set(process, now);
  }

  follow(state: Snapshot, now: number): void {
    const at = now - state.intent.clockSkew;
    for (const exit of state.intent.exits.filter(isJudgedAlone)) {
      const what = failureOf(state, exit, now);
      if (isLive(exit)) this.#served.add(exit.id);
      if (what && this.#served.has(exit.id))
        this.#byExit.set(exit.id, { pool: exit.pool, label: label(exit), what, at });
    }
    for (const id of this.#served) if (!exitById(state, id)) this.#served.delete(id);
    for (const [id, incident] of this.#byExit) if (at - incident.at > IN_VIEW_MINUTES * MINUTE) this.#byExit.delete(id);
  }

  /** A sentence on those of these pools that are over, the latest first. */
  describe(state: Snapshot, pools: string[], now: number): string | undefined {
    const told = [...this.#byExit].toReversed().flatMap(([id, incident]) => {
      if (!pools.includes(incident.pool)) return [];
      const exit = exitById(state, id);
      const { to } =
        state.placement.failovers.findLast(({ from, outcome }) => from.exit === id && outcome === 'done') ?? {};
      if (!to && exit && failureOf(state, exit, now)) return [];
      const end = to ? `was replaced by ${to.exit} (${to.name})` : exit ? 'came back' : 'was stopped';
      return `${incident.label} ${incident.what} and ${end}`;
    });
    const hung = [...this.#hangs].flatMap(([name, at]) => (now - at <= IN_VIEW_MINUTES * MINUTE ? name : []));
    if (hung.length > 0) told.unshift(`${hung.join(' and ')} hung and had to be restarted`);
    if (told.length === 0) return undefined;
    const more = told.length > MOST_TOLD ? `; ${plural(told.length - MOST_TOLD, 'more exit')} had failed` : '';
    return `in the last ${IN_VIEW_MINUTES} minutes, ${told.slice(0, MOST_TOLD).join('; ')}${more}`;
  }
}

function failureOf(state: Snapshot, exit: Exit, now: number): Incident['what'] | undefined {
  if (conditionOf(state, exit, now).status === 'down') return 'went down';
  return state.byExit.get(exit.id)?.traffic.degraded && 'turned bad';
}
