/** A pool in figures, for one with too many exits to list. */
import type { Exit, ExitStatus } from '../../../cluster/topology/intent.ts';
import { exitsOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import { conditionOf } from '../../diagnostics/exit-condition.ts';

const MOST_SHOWN = 20;

export interface Census {
  members: number;
  statuses: Record<ExitStatus, number>;
  connections: number;
  /** How many exits serve in each, the most first. */
  countries: { country: string | null; exits: number }[];
}

export function censusOf(state: Snapshot, pool: string): Census {
  const statuses = { starting: 0, running: 0, standby: 0, draining: 0, down: 0 };
  const countries = new Map<string | null, number>();
  const now = Date.now();
  let connections = 0;
  for (const exit of exitsOf(state, pool)) {
    const { status } = conditionOf(state, exit, now);
    const country = exit.country ?? null;
    statuses[status]++;
    connections += connectionsOf(state, exit);
    countries.set(country, (countries.get(country) ?? 0) + Number(status === 'running'));
  }
  return {
    members: state.setup.members.get(pool)?.length ?? 0,
    statuses,
    connections,
    countries: [...countries].map(([country, exits]) => ({ country, exits })).sort((a, b) => b.exits - a.exits),
  };
}

/** A screenful of a pool's exits: those that an operator has steered, some of those in trouble, and the busiest. */
export function standingOut(state: Snapshot, pool: string): Exit[] {
  const now = Date.now();
  const exits = exitsOf(state, pool).sort((a, b) => connectionsOf(state, b) - connectionsOf(state, a));
  const steered = exits.filter(({ pinned, hold }) => pinned || hold);
  const troubled = new Set(exits.filter((exit) => conditionOf(state, exit, now).trouble));
  const calm = exits.filter((exit) => !troubled.has(exit));
  const inOrder = new Set([...steered, ...[...troubled].slice(0, MOST_SHOWN / 2), ...calm, ...troubled]);
  return [...inOrder].slice(0, MOST_SHOWN);
}

function connectionsOf({ byExit }: Snapshot, { id }: Exit): number {
  return byExit.get(id)?.load.connections ?? 0;
}
