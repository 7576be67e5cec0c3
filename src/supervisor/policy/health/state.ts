/** This folder measures exits and upstreams, and judges them by that. */
import { z } from 'zod';
import type { ProcessStatus } from '../../../cluster/runtime/process-manager.ts';
import type { ExitOutcomes, PoolOutcomes, Report } from '../../../gateway/messages.ts';
import { TrackedMap } from '../../../lib/tracked-map.ts';
import type { EndpointResult } from '../../../upstreams/probing/speed.ts';
import type { Bytes } from '../../../users/usage.ts';
import { newRecords } from './record.ts';
import type { SpeedRecord } from './speed.ts';

export const spentSchema = z.object({
  day: z.number(),
  speedTestBytes: z.number(),
  probes: z.number(),
  probeBytes: z.number(),
  /** Of those bytes, what the supervisor has spent on each pool with `exits: all`. The key is stored, so it keeps its name. */
  byFleet: z.array(z.tuple([z.string(), z.number()])).optional(),
});

export class Health {
  /** By upstream id, and by `ID@POOL` for a pool with a health URL of its own. */
  records = newRecords();
  /** By upstream id. */
  speeds = new TrackedMap<SpeedRecord>();
  /** What measuring has cost today. */
  spent: z.output<typeof spentSchema> & { logged?: boolean } = { day: 0, speedTestBytes: 0, probes: 0, probeBytes: 0 };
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
  gatewayReports: (Report & { type: 'ejected' | 'restored' | 'silent' })[] = [];
  /** When the latest probe that passed each health URL began, of an exit or a candidate. */
  urlPassedAt = new Map<string, number>();
  /** How often each has failed since then through an exit of an all-exits pool that works otherwise. */
  urlMisses = new Map<string, number>();
  /** Connections that a redial saved since this supervisor started, by pool. */
  redialsSaved = new Map<string, number>();
}

export class Uplink {
  /** When a request last succeeded through any upstream. */
  answeredAt = 0;
  /** After a sleep or a change of network, what fails before this may have begun before it. */
  graceUntil = 0;
  /** Set while nothing answers, which is the fault of the uplink or the health URL more likely than of every server. */
  outageSince?: number;
}

/** The evidence on one exit, which verdicts.ts weighs. */
export class ExitHealth {
  process: ProcessStatus = { running: false, crashes: 0 };
  /** Whether HAProxy has it down, as far as we know. */
  balancerDown = false;
  /** Whether HAProxy's last check of it failed. */
  checkFailed = false;
  /** When the latest real connection that it got answered began. */
  carriedAt = 0;
  /** It failed real connections while another exit worked. */
  ejection?: { at: number; reason: string };
  /** Since then connections have gone unanswered, and nothing has passed through any exit of its pool. */
  silentAt?: number;
  /** Its server itself takes no connection from this machine, which no health URL explains. */
  unreachable?: { at: number; cause: string };
  lookedAt = 0;
  /** Why it is down. */
  fault?: string;
  /** When its window last got a sample. */
  sampledAt = 0;
  /** The probe under way, by its start. The result of any other is stale. */
  probeStartedAt?: number;
  probedAt = 0;
  /** Something casts doubt on it, so it is probed at once. */
  suspect = true;
  /** Probe results in a row. One of the two is always 0. */
  passes = 0;
  failures = 0;
  /** When the first of those failures began, and when it was known. */
  failingSince?: number;
  failedAt = 0;
  error?: string;
  /** Its last probe got an answer, but the wrong one. */
  isIntercepted = false;
  /** So it was when it went down, while other exits got the right one. A site's answer through it may be forged too. */
  isForger = false;
  /** The health URLs that its last probe failed. */
  failingUrls: string[] = [];
  /** How many probes in a row have failed just those. */
  sameResults = 0;
  /** It has failed a probe that began after another server had answered, so the uplink is not to blame. */
  failedAlone = false;
  /** When another server first answered while it was down. */
  uplinkSeenAt?: number;
  /** How far the case has got that it answers small requests and stalls on real data. */
  stall?: 'once' | 'alone' | 'confirmed';
  recoveredAt?: number;
  /** In an all-exits pool: when it was last found to work, whatever HAProxy says. */
  clearedAt = 0;
}

/** Nothing speaks against the exit any more. */
export const CLEARED: Partial<ExitHealth> = {
  failures: 0,
  ejection: undefined,
  silentAt: undefined,
  unreachable: undefined,
};

export class ExitLoad {
  /** When HAProxy last reported on it. */
  readAt = 0;
  connections = 0;
  opened = 0;
  moved: Bytes = { up: 0, down: 0 };
  /** Bytes downloaded by each of the latest readings' times. */
  downloads: { at: number; bytes: number }[] = [];
  /** Users' downloads now, and their most since the last speed result. */
  mbps = 0;
  peakMbps = 0;
  usage?: { cpuPercent?: number; memoryMb: number };
  /** Slow averages for the score, since weights that followed the load closely would chase it round. */
  average: { connections?: number; cpuPercent?: number; memoryMb?: number } = {};
}

export class ExitSpeed {
  testDue?: 'new' | 'scheduled' | 'asked' | 'hint' | 'stall' = 'new';
  testedAt = 0;
  /** What its last test found. */
  endpoints?: EndpointResult[];
  stallHintAt = 0;
}

export type Outcomes = Pick<ExitOutcomes, 'answered' | 'reset' | 'silent' | 'stalled' | 'answerMs'>;
export const NO_OUTCOMES: Readonly<Outcomes> = { answered: 0, reset: 0, silent: 0, stalled: 0, answerMs: 0 };

/** What real connections have met on one exit. */
export class ExitTraffic {
  totals = NO_OUTCOMES;
  /** The last few minutes, oldest first. */
  slices: (Outcomes & Pick<ExitOutcomes, 'losses'> & { at: number })[] = [];
  /** Of the last minute, for the score. */
  lossRate = 0;
  /** Answers in a row that were much slower than its probes, and sites in a row that were much slower than before. */
  slowAnswers = 0;
  slowerSites = 0;
  /** When slow answers last prompted a probe, and the slowdown for which its neighbours were last probed. */
  hintedAt = 0;
  comparedAt = 0;
  /** Probes in a row, to see whether it loses some. */
  series?: { at: number; left: number; passed: boolean[] };
  /** It is up but bad, so its sites leave. `usualMs` is its round trip from before. */
  degraded?: { kind: 'slow' | 'lossy'; reason: string; at: number; usualMs?: number };
}

/** The gateway's reports on one pool in the last minute, oldest first. */
export type PoolTraffic = (Omit<PoolOutcomes, 'pool'> & { at: number })[];
