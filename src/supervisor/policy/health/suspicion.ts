/** What real traffic and differing checks say against an exit. Each ends in a probe or a test, never in a verdict of its own. */
import { isLive, type Exit } from '../../../cluster/topology/intent.ts';
import { MINUTE } from '../../../lib/units.ts';
import type { EndpointResult } from '../../../upstreams/probing/speed.ts';
import { exitsOf, exitState, type ExitState, type State } from '../state.ts';
import type { Moment } from '../turn.ts';
import type { ExitHealth } from './state.ts';

/** A download to check for a stall costs data, so hints get one at most this often. */
export const STALL_TEST_EVERY_MS = MINUTE;

/**
 * Judges a probe that passed some health URLs and failed others. A provider may fake one check, but a URL may also
 * be down for everybody, so a failure counts only against an exit whose neighbours pass that URL.
 */
export function weighMixedProbe(state: State, exit: Exit, failedUrls: string[]): 'passed' | 'failed' | 'undecided' {
  const failsAll = ({ failingUrls }: ExitHealth): boolean => failedUrls.every((url) => failingUrls.includes(url));
  const neighbours = neighboursOf(state, exit).map(({ health }) => health);
  if (!failsAll(exitState(state, exit).health)) for (const health of neighbours) health.suspect = true;
  const current = neighbours.filter(({ suspect, probeStartedAt }) => !suspect && probeStartedAt === undefined);
  if (!current.every(failsAll)) return 'failed';
  return neighbours.length === 0 || current.length > 0 ? 'passed' : 'undecided';
}

export function noteStallHint({ state, steady }: Moment, exit: Exit): void {
  const { speed } = exitState(state, exit);
  if (!isLive(exit) || steady - speed.stallHintAt < STALL_TEST_EVERY_MS) return;
  speed.stallHintAt = steady;
  speed.testDue ??= 'hint';
}

/** An exit stalls when its download stops half-way twice, with another exit's going through in between. */
export function noteDownload(state: State, exit: Exit, endpoints: EndpointResult[]): void {
  const { health } = exitState(state, exit);
  if (endpoints.some(({ mbps }) => mbps !== undefined)) {
    health.stall = undefined;
    for (const other of neighboursOf(state, exit)) {
      if (other.health.stall !== 'once') continue;
      other.health.stall = 'alone';
      other.speed.testDue = 'stall';
    }
  } else if (endpoints.some(({ stalled }) => stalled)) {
    health.stall = health.stall === 'alone' || health.stall === 'confirmed' ? 'confirmed' : 'once';
    const control = neighboursOf(state, exit).find((other) => !other.health.stall);
    if (control && health.stall === 'once') control.speed.testDue = 'stall';
  }
}

export function neighboursOf(state: State, exit: Exit): ExitState[] {
  return exitsOf(state, exit.pool)
    .filter((other) => other !== exit && isLive(other))
    .map((other) => exitState(state, other));
}
