import { z } from 'zod';
import { isDown, isLive, isRetired } from '../../../cluster/topology/intent.ts';
import { endOf } from '../../../config/pointers.ts';
import { SECOND } from '../../../lib/units.ts';
import { pollUntil } from '../../../lib/wait.ts';
import { isWayOut } from '../../../routing/rule.ts';
import type { Command } from '../../../supervisor/policy/overrides/commands.ts';
import { defaultPoolOf, findPoolOrDefault } from '../../../supervisor/policy/overrides/lookup.ts';
import { exitById, exitsOf, type Snapshot } from '../../../supervisor/policy/state.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import { conditionOf } from '../../diagnostics/exit-condition.ts';
import { selectionTroubleOf } from '../../diagnostics/selection-trouble.ts';
import { selectionsOf, selectionViewOf, type SelectionView } from '../responses/selections.ts';
import { route } from '../route.ts';

const WAIT_MS = 30 * SECOND;
const MAX_NAME_LENGTH = 1000;

export interface PoolsView {
  default_pool: string | null;
  pools: SelectionView[];
}

export interface SelectAnswer {
  message: string;
  /** Whether new connections go where they were asked to. If not, the selection waits for that to be possible. */
  in_effect: boolean;
  pool: SelectionView;
}

const name = z.string().min(1).max(MAX_NAME_LENGTH);
const inPool = z.strictObject({ pool: name.optional().describe('By default, that of routing.default') });

export const selectRoutes = [
  route(
    'GET /api/pools',
    'Every pool, with what is selected in it and what else it offers',
    z.strictObject({}),
    ({ state }): PoolsView => ({ default_pool: defaultPoolOf(state) ?? null, pools: selectionsOf(state) }),
  ),
  route(
    'POST /api/select',
    "Make one upstream or another pool carry a pool's new connections; answers once it does",
    inPool.extend({ target: name.describe("Part of an upstream's name, its id, a pool, direct or reject") }),
    (supervisor, given) => carryOut(supervisor, { type: 'select', ...given }),
  ),
  route('DELETE /api/select', 'Give the choice back to the profile', inPool, (supervisor, given) =>
    carryOut(supervisor, { type: 'unselect', ...given }),
  ),
];

async function carryOut(supervisor: Supervisor, command: Command & { pool?: string }): Promise<SelectAnswer> {
  const pool = findPoolOrDefault(supervisor.state, command.pool);
  const outcome = await supervisor.command(command);
  const way = await pollUntil(() => settledWay(supervisor, pool), { timeoutMs: WAIT_MS, everyMs: 50 });
  const { state } = supervisor;
  const end = endOf(state.intent.pointers ?? {}, pool);
  const obstacle = obstacleIn(state, end, way);
  const selected = exitsOf(state, end).find((exit) => exit.selected);
  const udpGoesRound = selected?.udp === false && exitsOf(state, end).some((exit) => exit.udp && !isRetired(exit));
  const caveat = obstacle ?? (udpGoesRound && `${selected.upstream.name} carries no UDP, which takes another exit`);
  // Another pool carries the connections as asked, even without its own selected server.
  const isCarried = end !== pool && way !== undefined && way.exits.length > 0;
  return {
    message: caveat ? `${outcome}; ${caveat}` : outcome,
    in_effect: !obstacle || isCarried,
    pool: selectionViewOf(state, pool),
  };
}

type Way = { to: string; exits: string[] };

/** The gateway's own word, once it agrees with the supervisor's and nothing more is about to happen. */
async function settledWay(supervisor: Supervisor, pool: string): Promise<Way | undefined> {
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

function obstacleIn(state: Snapshot, pool: string, way: Way | undefined): string | undefined {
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
