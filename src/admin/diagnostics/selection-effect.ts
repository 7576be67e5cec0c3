/** Whether new connections go where a selection asks. */
import { isDown, isLive } from '../../cluster/topology/intent.ts';
import { endOf } from '../../config/pointers.ts';
import { isWayOut } from '../../routing/rule.ts';
import { exitById, exitsOf, type Snapshot } from '../../supervisor/policy/state.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import { conditionOf } from './exit-condition.ts';
import { selectionTroubleOf } from './selection-trouble.ts';

type Way = { to: string; exits: string[] };

/** The gateway's own word, once it agrees with the supervisor's and nothing more is about to happen. */
export async function settledWay(supervisor: Supervisor, pool: string): Promise<Way | undefined> {
  // A gateway that is being restarted answers soon.
  const way = await supervisor.gateway.call('way', { pool }).catch(() => undefined);
  const { state } = supervisor;
  const end = endOf(state.intent.pointers ?? {}, pool);
  if (!way || isWayOut(end)) return way?.to === end ? way : undefined;
  const exits = exitsOf(state, end);
  const selected = exits.filter((exit) => exit.selected && !exit.hold && !isDown(exit));
  if (selected.length > 0) return way.to === end && selected.some(({ id }) => way.exits.includes(id)) ? way : undefined;
  if (state.intent.pools.find(({ name }) => name === end)?.handover) return undefined;
  if (exits.some(isLive))
    return way.to === end && way.exits.some((id) => exitById(state, id)?.pool === end) ? way : undefined;
  const isHopeless = exits.length > 0 ? exits.every(isDown) : !state.setup.members.get(end)?.length;
  return isHopeless && (way.to === end || isWayOut(way.to)) ? way : undefined;
}

export function obstacleIn(state: Snapshot, pool: string, way: Way | undefined): string | undefined {
  const now = Date.now();
  const trouble = isWayOut(pool) ? undefined : selectionTroubleOf(state, pool, now);
  if (trouble) {
    const exit = exitsOf(state, pool).find(({ selected }) => selected);
    const cause = exit && conditionOf(state, exit, now).trouble;
    return `but ${trouble.name} ${trouble.why}${cause ? ` (${cause})` : ''}, so ${pool} chooses by itself until it is back`;
  }
  if (!way) return 'but new connections do not go there yet: see `exitpool status`';
  return isWayOut(way.to) || way.exits.length > 0 ? undefined : `but ${pool} has no server that answers`;
}
