import type { Supervisor } from '../../../supervisor/supervisor.ts';
import type { Alert } from '../../diagnostics/alerts/alerts.ts';
import { verdictOf, type Verdict } from '../../diagnostics/alerts/verdict.ts';
import type { Monitor } from '../../diagnostics/monitor.ts';
import { timeOf } from './nodes.ts';

export type AlertView = Omit<Alert, 'since'> & { since: string };

export interface AlertsView {
  verdict: Verdict;
  /** The gravest first. */
  alerts: AlertView[];
}

export function alertsOf({ state }: Supervisor, monitor: Monitor): AlertsView {
  const { firing } = monitor.alerts;
  return {
    verdict: verdictOf(state, firing),
    alerts: firing.map((alert) => ({ ...alert, since: timeOf(alert.since) })),
  };
}
