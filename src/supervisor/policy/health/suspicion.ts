/** What real traffic and differing checks say against an exit. Each ends in a probe or a test, never in a verdict of its own. */
import type { Exit } from '../../../cluster/topology/intent.ts';
import { MINUTE } from '../../../lib/units.ts';
import type { EndpointResult } from '../../../upstreams/probing/speed.ts';
import { exitsOf, isLive, vitalsOf, type State, type Vitals } from '../state.ts';

/** A download to check for a stall costs data, so hints get one at most this often. */
export const STALL_TEST_EVERY_MS = MINUTE;

/**
 * Judges a probe that passed some health URLs and failed others. A provider may fake one check, but a URL may also
 * be down for everybody, so a failure counts only against an exit whose neighbours pass that URL.
 */
export function judgeMixedProbe(state: State, exit: Exit, failedUrls: string[]): 'passed' | 'failed' | 'undecided' {
  const { failingUrls } = vitalsOf(state, exit);
  const neighbours = neighboursOf(state, exit);
  if (failedUrls.some((url) => !failingUrls.includes(url))) for (const vitals of neighbours) vitals.doubted = true;
  const isCurrent = (vitals: Vitals): boolean => !vitals.doubted && vitals.probeStartedAt === undefined;
  if (neighbours.some((vitals) => isCurrent(vitals) && failedUrls.some((url) => !vitals.failingUrls.includes(url))))
    return 'failed';
  return neighbours.length === 0 || neighbours.some(isCurrent) ? 'passed' : 'undecided';
}

export function noteStallHint(state: State, exit: Exit, now: number): void {
  const vitals = vitalsOf(state, exit);
  if (!isLive(exit) || now - vitals.stallHintAt < STALL_TEST_EVERY_MS) return;
  vitals.stallHintAt = now;
  vitals.speedTestDue ??= 'hint';
}

/** An exit stalls when its download stops half-way twice, with another exit's going through in between. */
export function noteDownload(state: State, exit: Exit, endpoints: EndpointResult[]): void {
  const vitals = vitalsOf(state, exit);
  if (endpoints.some(({ mbps }) => mbps !== undefined)) {
    vitals.stall = undefined;
    for (const other of neighboursOf(state, exit)) {
      if (other.stall !== 'once') continue;
      other.stall = 'alone';
      other.speedTestDue = 'stall';
    }
  } else if (endpoints.some(({ stalled }) => stalled)) {
    vitals.stall = vitals.stall === 'alone' || vitals.stall === 'confirmed' ? 'confirmed' : 'once';
    const control =
      vitals.stall === 'once' ? neighboursOf(state, exit).find(({ stall }) => stall === undefined) : undefined;
    if (control) control.speedTestDue = 'stall';
  }
}

export function neighboursOf(state: State, exit: Exit): Vitals[] {
  return exitsOf(state, exit.pool)
    .filter((other) => other !== exit && isLive(other))
    .map((other) => vitalsOf(state, other));
}
