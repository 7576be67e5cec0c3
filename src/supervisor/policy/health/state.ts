/** This folder measures exits and upstreams, and judges them by that. */
import { z } from 'zod';
import type { Report } from '../../../gateway/messages.ts';
import type { StoredMap } from '../../../lib/stored-map.ts';
import { TrackedMap } from '../../../lib/tracked-map.ts';
import type { EndpointResult } from '../../../upstreams/probing/speed.ts';
import type { Bytes } from '../../../users/usage.ts';
import { newRecords, type HealthRecord } from './record.ts';
import type { SpeedRecord } from './speed.ts';

export const spentSchema = z.object({
  day: z.number(),
  speedTestBytes: z.number(),
  probes: z.number(),
  probeBytes: z.number(),
});

export interface Health {
  /** By upstream id, and by `ID@POOL` for a pool with a health URL of its own. */
  records: StoredMap<HealthRecord>;
  /** By upstream id. */
  speeds: TrackedMap<SpeedRecord>;
  /** What measuring has cost today. */
  spent: z.output<typeof spentSchema> & { logged?: boolean };
  /** The one that is under way. */
  speedTest?: {
    exit: string;
    since: number;
    tooShortToTime: boolean;
    dueAt: number;
    vouchedAt: number;
    reserved: { day: number; bytes: number };
  };
  /** Those that no turn has taken yet. */
  gatewayReports: (Report & { type: 'ejected' | 'restored' })[];
  /** Connections that a redial saved since this supervisor started, by pool. */
  redialsSaved: Map<string, number>;
}

export function newHealth(): Health {
  return {
    records: newRecords(),
    speeds: new TrackedMap(),
    spent: { day: 0, speedTestBytes: 0, probes: 0, probeBytes: 0 },
    gatewayReports: [],
    redialsSaved: new Map(),
  };
}

export interface Uplink {
  /** When a request last succeeded through any upstream. */
  answeredAt: number;
  /** After a sleep or a change of network, what fails before this may have begun before it. */
  graceUntil: number;
  /** Set while nothing answers, which is the fault of the uplink or the health URL more likely than of every server. */
  outageSince?: number;
}

export const newUplink = (): Uplink => ({ answeredAt: 0, graceUntil: 0 });

/** The evidence on one exit, which verdicts.ts weighs. */
export interface ExitHealth {
  process: { running: boolean; crashes: number };
  /** Whether HAProxy has it down, as far as we know. */
  balancerDown: boolean;
  /** When its window last got a sample. */
  sampledAt: number;
  /** The probe under way, by its start. The result of any other is stale. */
  probeStartedAt?: number;
  probedAt: number;
  /** Something casts doubt on it, so it is probed at once. */
  suspect: boolean;
  /** Probe results in a row. One of the two is always 0. */
  passes: number;
  failures: number;
  error?: string;
  /** The health URLs that its last probe failed. */
  failingUrls: string[];
  /** It has failed a probe that began after another server had answered, so the uplink is not to blame. */
  failedAlone: boolean;
  /** When another server first answered while it was down. */
  uplinkSeenAt?: number;
  /** How far the case has got that it answers small requests and stalls on real data. */
  stall?: 'once' | 'alone' | 'confirmed';
  recoveredAt?: number;
}

export function newExitHealth(): ExitHealth {
  return {
    process: { running: false, crashes: 0 },
    balancerDown: false,
    sampledAt: 0,
    probedAt: 0,
    suspect: true,
    passes: 0,
    failures: 0,
    failingUrls: [],
    failedAlone: false,
  };
}

export interface ExitLoad {
  /** When HAProxy last reported on it. */
  readAt: number;
  connections: number;
  opened: number;
  moved: Bytes;
  /** Bytes downloaded by each of the latest readings' times. */
  downloads: { at: number; bytes: number }[];
  /** Users' downloads now, and their most since the last speed result. */
  mbps: number;
  peakMbps: number;
  usage?: { cpuPercent?: number; memoryMb: number };
  /** Slow averages for the score, since weights that followed the load closely would chase it round. */
  average: { connections?: number; cpuPercent?: number; memoryMb?: number };
}

export function newExitLoad(): ExitLoad {
  const moved = { up: 0, down: 0 };
  return { readAt: 0, connections: 0, opened: 0, moved, downloads: [], mbps: 0, peakMbps: 0, average: {} };
}

export interface ExitSpeed {
  testDue?: 'new' | 'scheduled' | 'asked' | 'hint' | 'stall';
  testedAt: number;
  /** What its last test found. */
  endpoints?: EndpointResult[];
  stallHintAt: number;
}

export const newExitSpeed = (): ExitSpeed => ({ testDue: 'new', testedAt: 0, stallHintAt: 0 });
