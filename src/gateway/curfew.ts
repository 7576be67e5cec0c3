import { isIP } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Matcher } from '../routing/matcher.ts';
import type { Router, Verdict } from '../routing/router.ts';
import { REJECT } from '../routing/rule.ts';
import type { Flow } from './metering/flows.ts';

export interface CurfewParts {
  rules(): { matcher: Matcher; router: Router };
  flows: Iterable<Flow>;
  end(flow: Flow, verdict: Verdict): void;
}

/** Everybody else's traffic gets a turn after this many connections. */
const BATCH = 50;

/**
 * Ends the open connections that a timed rule rejects. It looks at the clock and sets no timer, so a sleep or a change
 * to summer time cannot make it miss a moment.
 */
export class Curfew {
  readonly #parts: CurfewParts;
  #judgedBy?: { matcher: Matcher; phase: string };
  /** They were still being routed, perhaps by the rules as they stood before. */
  #undecided: Flow[] = [];

  constructor(parts: CurfewParts) {
    this.#parts = parts;
  }

  /** Call it every second, and with each plan. It goes through the connections only when the rules in force have changed. */
  async sweep(): Promise<void> {
    const { matcher } = this.#parts.rules();
    const phase = matcher.phaseAt(Date.now());
    const undecided = this.#undecided.splice(0);
    if (phase === undefined) return (this.#judgedBy = undefined);
    const isSame = this.#judgedBy?.matcher === matcher && this.#judgedBy.phase === phase;
    this.#judgedBy = { matcher, phase };
    for (const [index, flow] of (isSame ? undecided : [...this.#parts.flows]).entries()) {
      if (index % BATCH === BATCH - 1) await nextTurn();
      if (flow.client.destroyed || flow.to === REJECT) continue;
      if (flow.to === undefined) this.#undecided.push(flow);
      // A name that is slow to look up holds up no other connection.
      else this.#judge(flow).catch(console.error);
    }
  }

  async #judge(flow: Flow): Promise<void> {
    const { matcher, router } = this.#parts.rules();
    if (!matcher.couldEnd(flow.request)) return;
    const { name } = flow;
    const request = { ...flow.request, isOpen: true };
    let verdict = await router.route(request);
    if (verdict.wantsName && name && !isIP(name)) verdict = await router.routeSniffed(request, name);
    // Newer rules have had a sweep of their own.
    const isCurrent = this.#parts.rules().matcher === matcher;
    if (verdict.isCurfew && isCurrent && !flow.client.destroyed) this.#parts.end(flow, verdict);
  }
}
