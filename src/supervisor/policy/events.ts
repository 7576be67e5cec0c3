import type { Setup } from '../../cluster/setup/setup.ts';
import type { ExitReading } from '../../cluster/topology/readings.ts';
import type { Report } from '../../gateway/messages.ts';
import type { TestResult } from '../../upstreams/probing/batch-probe.ts';
import type { ProbeResult } from '../../upstreams/probing/probe.ts';
import type { Lookup } from '../../upstreams/probing/resolve.ts';
import type { EndpointResult } from '../../upstreams/probing/speed.ts';
import type { Bytes, Counts } from '../../users/usage.ts';
import type { ExitHealth, ExitLoad } from './health/state.ts';

export type ScoutResult = TestResult & { address?: string };

/** Everything that the supervisor can learn. */
export type Event =
  | { type: 'setup'; setup: Setup }
  /** With `ownOnly`, it says nothing of the exits in shared cores. */
  | { type: 'processes'; byExit: ReadonlyMap<string, ExitHealth['process']>; ownOnly?: boolean }
  | { type: 'readings'; readings: ExitReading[] }
  | { type: 'probed'; exit: string; startedAt: number; result: ProbeResult; second?: ProbeResult }
  /** `cause` says why the exit's server takes no connection, if that is so. */
  | { type: 'looked'; exit: string; startedAt: number; cause?: string }
  | { type: 'located'; upstream: string; address: string; country?: string }
  | { type: 'resolved'; lookups: ReadonlyMap<string, Lookup> }
  | { type: 'reported'; report: Report }
  | { type: 'sitesCounted'; exit: string; sites: number }
  | { type: 'scouted'; pool: string; upstream: string; url: string; result: ScoutResult }
  | { type: 'scoutEnded'; id: number }
  | { type: 'usage'; exit: string; usage: NonNullable<ExitLoad['usage']> }
  | { type: 'speedTestsDue' }
  | { type: 'speedTested'; exit: string; endpoints: EndpointResult[] }
  | { type: 'counted'; counts: Counts; direct: Bytes }
  | { type: 'usageReset'; user: string }
  | { type: 'started' | 'networkChanged' }
  /** The clock shows this much more than the time that the supervisor has been awake for. */
  | { type: 'clockJumped'; byMs: number }
  /** On other replicas. */
  | { type: 'chosen'; changes: ReadonlyMap<string, unknown> }
  | { type: 'restored'; stored: ReadonlyMap<string, string> };
