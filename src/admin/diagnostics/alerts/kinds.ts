/** Each kind of alert, with who is at fault. The first that fires is the verdict. */
export const KINDS = {
  subscription_spent: 'plan',
  wrong_protocol: 'server',
  uplink_down: 'uplink',
  pool_empty: 'server',
  uplink_slow: 'uplink',
  pool_short: 'server',
  exit_down: 'server',
  health_url_down: 'health_url',
  exit_latency: 'server',
  exit_speed: 'server',
  exit_cpu: 'exitpool',
  exit_memory: 'exitpool',
  exit_connections: 'server',
  exit_score: 'server',
  list_missing: 'exitpool',
  store_unreachable: 'exitpool',
  subscription_low: 'plan',
  subscription_expiring: 'plan',
  subscription_failing: 'plan',
  // Nothing is at fault when a quota does its work, so these are in no verdict.
  quota_spent: null,
  quota_low: null,
} as const;
export type Kind = keyof typeof KINDS;
export type Blame = NonNullable<(typeof KINDS)[Kind]> | 'site';

export interface Problem {
  kind: Kind;
  /** What it is about. A subject has one problem at a time. */
  subject: string;
  severity: 'warn' | 'critical';
  message: string;
  /** How long it must last to be an alert. */
  afterMs: number;
}

/** The gravest has the lowest. */
export function rankOf({ severity, kind }: Pick<Problem, 'severity' | 'kind'>): number {
  const kinds = Object.keys(KINDS);
  return (severity === 'critical' ? 0 : kinds.length) + kinds.indexOf(kind);
}
