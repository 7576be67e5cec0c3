import type { Server } from 'node:net';
import type { Plan } from '../../config/gateway-plan.ts';
import type { Listeners } from '../listeners/listeners.ts';
import type { Call } from '../messages.ts';
import type { Accounts } from '../metering/accounts.ts';
import type { Flows } from '../metering/flows.ts';
import type { Pools } from '../pools/pools.ts';
import type { Reports } from '../reports.ts';

/** The gateway, as a hand-over needs it. */
export interface GatewayParts {
  planPath: string;
  accounts: Accounts;
  flows: Flows;
  pools: Pools;
  listeners: Listeners;
  reports: Reports;
  control: Server;
  plan(this: void): Plan;
  /** Takes the plan on disk, and throws if it cannot. */
  reload(this: void): void;
  carryOut(this: void, call: Call): Promise<unknown>;
}
