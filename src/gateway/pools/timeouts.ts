import type { Timing } from '../../config/gateway-plan.ts';
import { SECOND } from '../../lib/units.ts';

/** How long the gateway waits for an exit at each stage. */
export interface Limits {
  /** For a connection's first byte, before the exit is suspect. */
  silenceMs: number;
  /** For a first probe, before all exits are probed side by side. */
  firstProbeMs: number;
  /** For a probe in that round, before the exit is ejected. */
  roundMs: number;
}

export const LEAST_SILENCE_MS = 300;
const UNMEASURED: Timing = { usualMs: 500, deviationMs: 50 };
/** TLS takes about as many round trips again. */
const HTTPS_FACTOR = 2;
/** A slow answer that the gateway has seen itself counts for half as much after this long. */
const HALF_LIFE_MS = 30 * SECOND;
const FIRST_STRETCH_MS = 400;

/** An exit's limits follow its usual round trip, and stretch at once when a probe was slow but came. */
export class Timeouts {
  #slowest = { ms: 0, at: 0 };
  #stretchedAt = -Infinity;

  notePass(probeMs: number, https: boolean, now: number): void {
    const before = this.#slowestAt(now);
    // A probe that sat out an outage says little about the link. So it can only double, and those beside it add nothing.
    if (now - probeMs < this.#stretchedAt) return;
    const believed = Math.min(probeMs / (https ? HTTPS_FACTOR : 1), Math.max(FIRST_STRETCH_MS, 2 * before));
    this.#slowest = { ms: Math.max(believed, before), at: now };
    if (believed > before && believed >= FIRST_STRETCH_MS) this.#stretchedAt = now;
  }

  limits({ usualMs, deviationMs }: Timing = UNMEASURED, https: boolean, now: number): Limits {
    const usual = Math.max(usualMs, this.#slowestAt(now) / 1.25);
    const spread = 4 * Math.min(deviationMs, usual / 2);
    const factor = https ? HTTPS_FACTOR : 1;
    // The floors add up to 1.1 s, so that on a fast link a death costs under 1.5 s and a hiccup nothing.
    return {
      silenceMs: Math.max(LEAST_SILENCE_MS, 1.5 * usual + spread),
      firstProbeMs: Math.max(200, factor * 1.2 * usual),
      roundMs: Math.max(600, factor * (2 * usual + spread) + 100),
    };
  }

  #slowestAt(now: number): number {
    return this.#slowest.ms * 0.5 ** ((now - this.#slowest.at) / HALF_LIFE_MS);
  }
}
