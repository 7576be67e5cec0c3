/** A pool in figures, for one with too many exits to list. */
import type { Exit, ExitStatus } from '../../../cluster/topology/intent.ts';
import { exitsOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import { conditionOf } from '../../diagnostics/exit-condition.ts';

const MOST_SHOWN = 20;

export interface Census {
  members: number;
  statuses: Record<ExitStatus, number>;
  connections: number;
  /** Of the exits that serve, the commonest first. */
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
    if (status === 'running') countries.set(country, (countries.get(country) ?? 0) + 1);
  }
  return {
    members: state.setup.members.get(pool)?.length ?? 0,
    statuses,
    connections,
    countries: [...countries].map(([country, exits]) => ({ country, exits })).sort((a, b) => b.exits - a.exits),
  };
}

/** A screenful of a pool's exits: those that an operator has steered, then those in trouble, then the busiest. */
export function standingOut(state: Snapshot, pool: string): Exit[] {
  const now = Date.now();
  const ranked = exitsOf(state, pool).map((exit) => {
    const rank = exit.pinned || exit.hold ? 2 : Number(conditionOf(state, exit, now).trouble !== undefined);
    return { exit, rank, connections: connectionsOf(state, exit) };
  });
  ranked.sort((a, b) => b.rank - a.rank || b.connections - a.connections);
  return ranked.slice(0, MOST_SHOWN).map(({ exit }) => exit);
}

function connectionsOf({ byExit }: Snapshot, { id }: Exit): number {
  return byExit.get(id)?.load.connections ?? 0;
}
