import type { ExitPlan } from '../../config/gateway-plan.ts';
import { getOrInsert } from '../../lib/maps.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import type { Roster } from '../pools/roster.ts';

/** How long sessions wait for an upstream: while its core starts, and while it is out of service though it answers. */
const WAIT_MS = { core: MINUTE, answering: 15 * SECOND };
/** How long a failed probe counts. */
const VERDICT_MS = 5 * SECOND;
const FORGET_MS = 10 * MINUTE;

export interface AbsencesParts {
  /** Whether the exit's core takes connections. */
  isListening(exit: ExitPlan): Promise<boolean>;
  passesProbe(exit: ExitPlan): Promise<boolean>;
}

interface Absence {
  since: number;
  /** What the latest look found. */
  found?: { what: 'no core' | 'answering' | 'dead'; at: number };
  isLooking?: boolean;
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
  mayEnd(upstreamId: string, roster: Roster): boolean {
    const now = performance.now();
    const absence = getOrInsert(this.#byUpstream, upstreamId, () => ({ since: now }));
    const { since, found, coreAwayAt = -Infinity } = absence;
    if (now - since > WAIT_MS.core) return false;
    const exits = roster.byUpstream.get(upstreamId) ?? [];
    if (exits.some(({ state }) => state === 'starting')) return true;
    const isRestarting = now - coreAwayAt < VERDICT_MS;
    const exit = exits.find(({ state, isDown }) => state !== 'out' || isDown);
    // A cluster that is starting may not have come to it yet.
    if (!exit) return exits.length === 0 && (isRestarting || (now < WAIT_MS.answering && roster.startingIn.size > 0));
    if (found?.what === 'dead' && now - found.at < VERDICT_MS && !isRestarting) return false;
    if (found?.what === 'answering' && now - Math.max(since, coreAwayAt) > WAIT_MS.answering) return false;
    if (!absence.isLooking && now - (found?.at ?? -Infinity) > SECOND) void this.#look(exit, absence);
    return true;
  }

  /** What fails while no exit at all is usable may be the uplink. */
  sweep(roster: Roster): void {
    for (const [upstreamId, { since }] of this.#byUpstream) {
      const isBack = roster.byUpstream.get(upstreamId)?.some((exit) => roster.isAlive(exit));
      if (isBack || roster.usable.all.length === 0 || performance.now() - since > FORGET_MS)
        this.#byUpstream.delete(upstreamId);
    }
  }

  async #look(exit: ExitPlan, absence: Absence): Promise<void> {
    const parts = this.#parts;
    absence.isLooking = true;
    const wasListening = await parts.isListening(exit);
    const passes = wasListening && (await parts.passesProbe(exit));
    const what = passes ? 'answering' : wasListening && (await parts.isListening(exit)) ? 'dead' : 'no core';
    Object.assign(absence, { found: { what, at: performance.now() }, isLooking: false });
    if (what === 'no core') absence.coreAwayAt = performance.now();
  }
}
