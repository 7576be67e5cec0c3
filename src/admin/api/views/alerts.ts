import type { Alert } from '../../diagnostics/alerts/alerts.ts';
import { verdictOf, type Verdict } from '../../diagnostics/alerts/verdict.ts';
import type { Supervisor } from '../../../supervisor/supervisor.ts';
import { timeOf } from './nodes.ts';

export type AlertView = Omit<Alert, 'since'> & { since: string };

export interface Standing {
  verdict: Verdict;
  /** The gravest first. */
  alerts: AlertView[];
}

export function standingOf({ state, insight }: Supervisor): Standing {
  const { firing } = insight.alerts;
  return {
    verdict: verdictOf(state, firing),
    alerts: firing.map((alert) => ({ ...alert, since: timeOf(alert.since)! })),
  };
}
