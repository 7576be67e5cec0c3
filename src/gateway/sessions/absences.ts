import type { ExitPlan } from '../../config/gateway-plan.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { Roster } from '../pools/roster.ts';
import type { Asker } from '../sender.ts';

/** How long sessions wait for an upstream: at most, after a start, and while the supervisor has it down though it answers. */
const WAIT_MS = { longest: MINUTE, afterStart: 15 * SECOND, disputed: 8 * SECOND };
/** How long what a probe has found counts. */
const VERDICT_MS = 5 * SECOND;
/** Where the supervisor has it down too, a probe is not given its full time. */
const SECONDING_MS = 2 * SECOND;
const FORGET_MS = 10 * MINUTE;

export interface AbsencesParts {
  /** Whether the exit's core takes connections. */
  isListening(exit: ExitPlan): Promise<boolean>;
  /** Whether it works, in which case it is on its way back into service. */
  recall(exit: ExitPlan, asker: Asker): Promise<boolean>;
}

interface Absence {
  since: number;
  /** What the latest look found. */
  found?: { what: 'no core' | 'answering' | 'dead'; at: number };
  /** Probes in a row that failed. */
  failures: number;
  /** When the look under way began. */
  lookingSince?: number;
  /** Until its core has been back for a moment, a failed probe says nothing of the upstream. */
  coreAwayAt?: number;
}

/** Tells an upstream that has died from one whose core is on its way back, which its sessions should wait for. */
export class Absences {
  readonly #parts: AbsencesParts;
  readonly #byUpstream = new Map<string, Absence>();

  constructor(parts: AbsencesParts) {
    this.#parts = parts;
  }

  /** For an upstream that has no usable exit, in a pool that has others. */
  mayEnd(upstreamId: string, asker: Asker, roster: Roster): boolean {
    const now = performance.now();
    const absence = getOrInsert(this.#byUpstream, upstreamId, () => ({ since: now, failures: 0 }));
    const { since, found, lookingSince = now, coreAwayAt = -Infinity } = absence;
    if (now - since > WAIT_MS.longest) return false;
    const isRestarting = now - coreAwayAt < VERDICT_MS;
    const exits = roster.byUpstream.get(upstreamId) ?? [];
    const exit =
      exits.find(({ state }) => state === 'serving') ??
      exits.find(({ state, isDown }) => isDown || state === 'reserve' || state === 'unproven');
    const isStarting = ({ state }: ExitPlan): boolean => state === 'starting';
    // A cluster that is starting may not have come to it yet.
    const isNotDue = exits.length === 0 && now < WAIT_MS.afterStart && roster.startingIn.size > 0;
    if (!exit) return absence.failures === 0 && (isRestarting || isNotDue || exits.some(isStarting));
    const known = found && now - found.at < (found.what === 'no core' ? SECOND : VERDICT_MS) ? found.what : undefined;
    // One probe can be lost to a busy machine, and a session's address is not given back.
    const isDead = absence.failures >= (exit.isDown ? 1 : 2);
    if ((!known || (known === 'dead' && !isDead)) && absence.lookingSince === undefined)
      void this.#look(exit, asker, absence);
    if (isRestarting) return true;
    if (known === 'dead') return !isDead;
    if (!known) return !exit.isDown || now - lookingSince < SECONDING_MS;
    const isDisputed = exit.isDown ?? exit.state === 'unproven';
    return !isDisputed || now - Math.max(since, coreAwayAt) < WAIT_MS.disputed;
  }

  /** What fails while no exit at all is usable may be the uplink. */
  sweep(roster: Roster): void {
    for (const [upstreamId, { since }] of this.#byUpstream) {
      const isBack = roster.byUpstream.get(upstreamId)?.some((exit) => roster.isAlive(exit));
      if (isBack || roster.usable.all.length === 0 || performance.now() - since > FORGET_MS)
        this.#byUpstream.delete(upstreamId);
    }
  }

  async #look(exit: ExitPlan, asker: Asker, absence: Absence): Promise<void> {
    const parts = this.#parts;
    absence.lookingSince = performance.now();
    const wasListening = await parts.isListening(exit);
    const passes = wasListening && (await parts.recall(exit, asker));
    const what = passes ? 'answering' : wasListening && (await parts.isListening(exit)) ? 'dead' : 'no core';
    Object.assign(absence, { found: { what, at: performance.now() }, lookingSince: undefined });
    if (what !== 'no core') absence.failures = what === 'dead' ? absence.failures + 1 : 0;
    if (what === 'no core') absence.coreAwayAt = performance.now();
  }
}
