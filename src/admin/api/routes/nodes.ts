import { z } from 'zod';
import { isDown, isStarting, leavingOf, type Exit } from '../../../cluster/topology/intent.ts';
import { ExitpoolError } from '../../../lib/errors.ts';
import { HOUR, MINUTE, SECOND } from '../../../lib/units.ts';
import { pollUntil } from '../../../lib/wait.ts';
import { lastServerWarning } from '../../../supervisor/policy/overrides/last-server.ts';
import { findExit, findUpstream } from '../../../supervisor/policy/overrides/lookup.ts';
import { nextOptionalSwapAt } from '../../../supervisor/policy/placement/improve.ts';
import type { Failover } from '../../../supervisor/policy/placement/state.ts';
import { exitById, type Snapshot } from '../../../supervisor/policy/state.ts';
import { timeOfDayAt } from '../../../supervisor/policy/turn.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import { conditionOf } from '../../diagnostics/exit-condition.ts';
import { nodesOf, timeOf } from '../responses/nodes.ts';
import { plainRoute, route, type Route } from '../route.ts';

const PIN_WAIT_MS = 15 * SECOND;

export const byId = z.object({ id: z.string().describe("An exit's id or slot, or an upstream's id or name") });
const inPool = byId.extend({ pool: z.string().optional() });

const simple = (type: 'drain' | 'ban' | 'unban' | 'unpin', summary: string): Route =>
  route(`POST /api/nodes/${type}/:id`, summary, inPool, async (supervisor, { id, pool }) => ({
    message: await supervisor.command({ type, target: id, pool }),
  }));

export const nodeRoutes = [
  plainRoute('GET /api/nodes/list', 'Every exit', ({ state }) => nodesOf(state)),
  simple('drain', 'Let an exit finish its connections and stop'),
  simple('ban', 'Never use an upstream'),
  simple('unban', 'Lift a ban, or end the rest after a drain or a swap'),
  route(
    'POST /api/nodes/pin/:id',
    'Keep an upstream in service whatever its measures; answers once its exit has been tried',
    inPool,
    (supervisor, { id, pool }) => pin(supervisor, id, pool),
  ),
  simple('unpin', 'Leave an upstream to the automation again'),
  route(
    'GET /api/nodes/cost/:id',
    'What a ban or a drain would cost: a `warning` if it leaves a pool no working server',
    byId.extend({ of: z.enum(['ban', 'drain']) }),
    ({ state }, { id, of }) => {
      const exit = of === 'drain' ? findExit(state, id) : undefined;
      const upstream = exit?.upstream ?? findUpstream(state, id);
      return { warning: lastServerWarning(state, upstream.id, Date.now(), exit && [exit.pool]) ?? null };
    },
  ),
  route(
    'POST /api/failover/force/:id',
    'Replace an exit and drain it; answers once the new one serves',
    byId,
    (supervisor, { id }) => swap(supervisor, id),
  ),
  plainRoute('GET /api/failover/status', 'Past swaps, and the limits on optional ones', ({ state }) =>
    failoverStatus(state, Date.now()),
  ),
];

async function pin(supervisor: Supervisor, target: string, pool?: string): Promise<object> {
  const { id } = findUpstream(supervisor.state, target);
  const message = await supervisor.command({ type: 'pin', target, pool });
  const pinned = (): Exit[] => supervisor.state.intent.exits.filter((exit) => exit.pinned && exit.upstream.id === id);
  await pollUntil(() => !pinned().some(isStarting), { timeoutMs: PIN_WAIT_MS, everyMs: 50 });
  const idle = pinned().find((exit) => isStarting(exit) || isDown(exit));
  if (!idle) return { message };
  const { trouble = 'it is still starting' } = conditionOf(supervisor.state, idle, Date.now());
  return { message: `${message}; it does not serve yet: ${trouble}` };
}

async function swap(supervisor: Supervisor, target: string): Promise<object> {
  const exit = findExit(supervisor.state, target);
  const message = await supervisor.command({ type: 'swap', target: exit.id });
  const current = (): Exit | undefined => exitById(supervisor.state, exit.id);
  const isWaiting = (now = current()): boolean => now !== undefined && leavingOf(now)?.kind === 'operator';
  if (!(await pollUntil(() => !isWaiting(), { timeoutMs: MINUTE, everyMs: 50 }))) return { message };
  if ((current()?.phase.name ?? 'retired') !== 'retired')
    throw new ExitpoolError('conflict', `${exit.id} stays in service: no other upstream passed its test.`);
  const { failovers } = supervisor.state.placement;
  const failover = failovers.findLast(({ from, outcome }) => from.exit === exit.id && outcome === 'done');
  const successor = failover ? `${failover.to.exit} (${failover.to.name}) serves, and ` : '';
  return {
    message: `${successor}${exit.id} (${exit.upstream.name}) is draining`,
    failover: failover && failoverView(failover),
  };
}

function failoverStatus(state: Snapshot, now: number): object {
  const { cooldown, perHour, drain } = state.setup.config.swap;
  const { outageSince } = state.uplink;
  const next = nextOptionalSwapAt(state);
  const { failovers } = state.placement;
  return {
    limits: { cooldown_seconds: cooldown / 1000, max_per_hour: perHour, drain_deadline_seconds: drain / 1000 },
    optional_swaps_last_hour: failovers.filter(({ optional, at }) => optional && now - at < HOUR).length,
    next_optional_swap_at: next === Infinity ? null : timeOf(Math.max(next, now)),
    outage_since: timeOf(outageSince && timeOfDayAt(state, outageSince)),
    history: failovers.map(failoverView).reverse(),
  };
}

function failoverView(failover: Failover): object {
  return { ...failover, at: timeOf(failover.at) };
}
