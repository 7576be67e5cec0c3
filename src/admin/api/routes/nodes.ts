import { z } from 'zod';
import { ExitpoolError } from '../../../lib/errors.ts';
import { HOUR, MINUTE } from '../../../lib/units.ts';
import { pollUntil } from '../../../lib/wait.ts';
import { findExit } from '../../../supervisor/policy/operator/lookup.ts';
import { nextOptionalSwapAt } from '../../../supervisor/policy/placement/improve.ts';
import type { Failover, State } from '../../../supervisor/policy/state.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import { route, type Route } from '../route.ts';
import { nodesOf, timeOf } from '../views/nodes.ts';

export const byId = z.object({ id: z.string().describe("An exit's id or slot, or an upstream's id or name") });
const inPool = byId.extend({ pool: z.string().optional() });

const simple = (type: 'drain' | 'ban' | 'unban' | 'pin' | 'unpin', summary: string): Route =>
  route(`POST /api/nodes/${type}/:id`, summary, inPool, async (supervisor, { id, pool }) => ({
    message: await supervisor.command({ type, target: id, pool }),
  }));

export const nodeRoutes = [
  route('GET /api/nodes/list', 'Every exit', undefined, ({ state }) => nodesOf(state)),
  simple('drain', 'Let an exit finish its connections and stop'),
  simple('ban', 'Never use an upstream'),
  simple('unban', 'Lift a ban, or end the rest after a drain or a swap'),
  simple('pin', 'Keep an upstream in service whatever its measures'),
  simple('unpin', 'Leave an upstream to the automation again'),
  route(
    'POST /api/failover/force/:id',
    'Replace an exit and drain it; answers once the new one serves',
    byId,
    (supervisor, { id }) => swap(supervisor, id),
  ),
  route('GET /api/failover/status', 'Past swaps, and the limits on optional ones', undefined, ({ state }) =>
    failoverStatus(state, Date.now()),
  ),
];

async function swap(supervisor: Supervisor, target: string): Promise<object> {
  const { state } = supervisor;
  const exit = findExit(state, target);
  const message = await supervisor.command({ type: 'swap', target: exit.id });
  const settled = await pollUntil(() => exit.retired || exit.leaving?.kind !== 'operator', {
    timeoutMs: MINUTE,
    everyMs: 50,
  });
  if (!settled) return { message };
  if (!exit.retired)
    throw new ExitpoolError('conflict', `${exit.id} stays in service: no other upstream passed its test.`);
  const failover = state.failovers.findLast(({ from, outcome }) => from.exit === exit.id && outcome === 'done');
  const successor = failover ? `${failover.to.exit} (${failover.to.name}) serves, and ` : '';
  return {
    message: `${successor}${exit.id} (${exit.upstream.name}) is draining`,
    failover: failover && failoverView(failover),
  };
}

function failoverStatus(state: State, now: number): object {
  const { cooldown, perHour, drain } = state.setup.config.swap;
  const next = nextOptionalSwapAt(state);
  return {
    limits: { cooldown_seconds: cooldown / 1000, max_per_hour: perHour, drain_deadline_seconds: drain / 1000 },
    optional_swaps_last_hour: state.failovers.filter(({ optional, at }) => optional && now - at < HOUR).length,
    next_optional_swap_at: next === Infinity ? null : timeOf(Math.max(next, now)),
    outage_since: timeOf(state.outageSince),
    history: state.failovers.map(failoverView).reverse(),
  };
}

function failoverView(failover: Failover): object {
  return { ...failover, at: timeOf(failover.at) };
}
