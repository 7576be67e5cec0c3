import { DAY } from '../../base/units.ts';
import type { State } from '../../policy/state.ts';
import type { Supervisor } from '../../supervisor/supervisor.ts';
import { nodesOf, timeOf, type NodeView } from './nodes.ts';

export interface StatusView {
  runtime: 'native' | 'compose';
  upstreams: number;
  warnings: string[];
  nodes: NodeView[];
  /** Since the supervisor started. */
  redials_saved: number;
  bans: { upstream_id: string; name: string; until: string | null }[];
  spent_today: {
    probes: number;
    probe_bytes: number;
    speed_test_bytes: number;
    speed_test_budget_bytes: number | null;
  };
}

export function statusOf({ state, layout, storeTrouble }: Supervisor): StatusView {
  const outage =
    state.outageSince === undefined ? undefined : 'no server answers: the uplink or the health URL may be at fault';
  const failing = state.setup.subscriptions.map(
    ({ name, error }) => error && `the subscription ${name} could not be refreshed: ${error}`,
  );
  return {
    runtime: layout.site.runtime,
    upstreams: state.setup.candidates.size,
    warnings: [outage, storeTrouble, ...failing].flatMap((warning) => warning || []),
    nodes: nodesOf(state),
    redials_saved: [...state.saved.values()].reduce((sum, count) => sum + count, 0),
    bans: [...state.overrides.bans].map(([id, { name, until }]) => ({ upstream_id: id, name, until: timeOf(until) })),
    spent_today: spendingOf(state),
  };
}

export function spendingOf({ spent, setup: { profile } }: State): StatusView['spent_today'] {
  const today = spent.day === Math.floor(Date.now() / DAY) ? spent : undefined;
  return {
    probes: today?.probes ?? 0,
    probe_bytes: today?.probeBytes ?? 0,
    speed_test_bytes: today?.speedTestBytes ?? 0,
    speed_test_budget_bytes: profile.speedTest ? profile.speedTest.dailyBudget : null,
  };
}
