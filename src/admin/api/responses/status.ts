import type { RuntimeName } from '../../../cluster/topology/layout.ts';
import { total } from '../../../lib/numbers.ts';
import { DAY } from '../../../lib/units.ts';
import { isLarge, type Snapshot } from '../../../supervisor/policy/state.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import type { Alert } from '../../diagnostics/alerts/alerts.ts';
import { verdictOf, type ClusterVerdict } from '../../diagnostics/alerts/verdict.ts';
import type { Monitor } from '../../diagnostics/monitor.ts';
import { censusOf, standingOut, type Census } from './census.ts';
import { nodesOf, timeOf, type NodeView } from './nodes.ts';
import { overridesOf, type OverrideView } from './overrides.ts';
import { replicasOf, type ReplicaView } from './replicas.ts';
import { selectionsOf, type SelectionView } from './selections.ts';

interface AlertsView {
  verdict: ClusterVerdict;
  /** The gravest first. */
  alerts: (Omit<Alert, 'since'> & { since: string })[];
}

/** What the status and the overview both open with. */
export interface Summary extends AlertsView {
  runtime: RuntimeName;
  upstreams: number;
  /** Since the supervisor started. */
  redials_saved: number;
  /** Every pool, those that only point too. */
  selections: SelectionView[];
  overrides: OverrideView[];
  /** Absent on one machine. All else is of the replica that answers. */
  replicas?: ReplicaView[];
}

export interface StatusView extends Summary {
  /** The alerts' messages. */
  warnings: string[];
  nodes: NodeView[];
  /** `shown` has the ids of the exits that stand out. */
  large_pools: (Census & { name: string; shown: string[] })[];
  bans: { upstream_id: string; name: string; until: string | null; listed: boolean }[];
  spent_today: {
    probes: number;
    probe_bytes: number;
    speed_test_bytes: number;
    speed_test_budget_bytes: number | null;
  };
}

export function alertsOf({ state }: Supervisor, monitor: Monitor): AlertsView {
  const alerts = monitor.alerts.firing.map((each) => ({ ...each, since: timeOf(each.since) }));
  return { verdict: verdictOf(state, monitor, Date.now()), alerts };
}

export function summaryOf(supervisor: Supervisor, monitor: Monitor): Summary {
  const { state, layout } = supervisor;
  return {
    ...alertsOf(supervisor, monitor),
    runtime: layout.runtime,
    upstreams: state.setup.candidates.size,
    redials_saved: total([...state.health.redialsSaved.values()]),
    selections: selectionsOf(state),
    overrides: Object.keys(state.setup.config.pools).flatMap((pool) => overridesOf(state, pool)),
    replicas: supervisor.replicas && replicasOf(supervisor.replicas),
  };
}

export function statusOf(supervisor: Supervisor, monitor: Monitor): StatusView {
  const { state } = supervisor;
  const summary = summaryOf(supervisor, monitor);
  return {
    ...summary,
    warnings: summary.alerts.map(({ message }) => message),
    nodes: nodesOf(state),
    large_pools: state.intent.pools
      .filter(({ name }) => isLarge(state, name))
      .map(({ name }) => ({ name, ...censusOf(state, name), shown: standingOut(state, name).map(({ id }) => id) })),
    bans: [...state.overrides.bans].map(([id, { name, until }]) => ({
      upstream_id: id,
      name,
      until: timeOf(until),
      listed: state.setup.candidates.has(id),
    })),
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
