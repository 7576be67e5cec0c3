/** Each kind of alert, with who is at fault. The first that fires is the verdict. */
export const KINDS = {
  subscription_spent: 'plan',
  uplink_down: 'uplink',
  pool_empty: 'server',
  uplink_slow: 'uplink',
  exit_down: 'server',
  exit_latency: 'server',
  exit_speed: 'server',
  exit_cpu: 'exitpool',
  exit_memory: 'exitpool',
  exit_connections: 'server',
  exit_score: 'server',
  store_unreachable: 'exitpool',
  subscription_low: 'plan',
  subscription_expiring: 'plan',
  subscription_failing: 'plan',
} as const;
export type Kind = keyof typeof KINDS;

export interface Problem {
  kind: Kind;
  /** What it is about. A subject has one problem at a time. */
  subject: string;
  severity: 'warn' | 'critical';
  message: string;
  /** How long it must last to be an alert. */
  afterMs: number;
}
