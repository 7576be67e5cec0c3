import type { RuntimeName } from '../../../cluster/topology/layout.ts';
import { total } from '../../../lib/numbers.ts';
import { DAY } from '../../../lib/units.ts';
import type { Snapshot } from '../../../supervisor/policy/state.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import type { Monitor } from '../../diagnostics/monitor.ts';
import { alertsOf, type AlertsView } from './alerts.ts';
import { nodesOf, timeOf, type NodeView } from './nodes.ts';

export interface StatusView extends AlertsView {
  runtime: RuntimeName;
  upstreams: number;
  /** The alerts' messages. */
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

export function statusOf(supervisor: Supervisor, monitor: Monitor): StatusView {
  const { state, layout } = supervisor;
  const current = alertsOf(supervisor, monitor);
  return {
    ...current,
    runtime: layout.runtime,
    upstreams: state.setup.candidates.size,
    warnings: current.alerts.map(({ message }) => message),
    nodes: nodesOf(state),
    redials_saved: total([...state.health.redialsSaved.values()]),
    bans: [...state.overrides.bans].map(([id, { name, until }]) => ({ upstream_id: id, name, until: timeOf(until) })),
    spent_today: spendingOf(state),
  };
}

export function spendingOf({ health: { spent }, setup: { config } }: Snapshot): StatusView['spent_today'] {
  const today = spent.day === Math.floor(Date.now() / DAY) ? spent : undefined;
  return {
    probes: today?.probes ?? 0,
    probe_bytes: today?.probeBytes ?? 0,
    speed_test_bytes: today?.speedTestBytes ?? 0,
    speed_test_budget_bytes: config.speedTest ? config.speedTest.dailyBudget : null,
  };
}
