import { z } from 'zod';
import { isRetired } from '../../../cluster/topology/intent.ts';
import { endOf } from '../../../config/pointers.ts';
import { SECOND } from '../../../lib/units.ts';
import { pollUntil } from '../../../lib/wait.ts';
import type { Command } from '../../../supervisor/policy/overrides/commands.ts';
import { defaultPoolOf } from '../../../supervisor/policy/overrides/lookup.ts';
import { poolToSelectIn } from '../../../supervisor/policy/overrides/select.ts';
import { exitsOf } from '../../../supervisor/policy/state.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import { obstacleIn, settledWay } from '../../diagnostics/selection-effect.ts';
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

async function carryOut(
  supervisor: Supervisor,
  command: Command & { pool?: string; target?: string },
): Promise<SelectAnswer> {
  const pool = poolToSelectIn(supervisor.state, command.pool, command.target);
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
