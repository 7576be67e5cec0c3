import { isIP } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Matcher } from '../routing/matcher.ts';
import type { Request, Router, Verdict } from '../routing/router.ts';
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
 * Ends the open connections that a timed rule rejects, or no longer lets in. It looks at the clock and sets no timer, so
 * a sleep or a change to summer time cannot make it miss a moment.
 */
export class Curfew {
  readonly #parts: CurfewParts;
  #judgedBy?: { matcher: Matcher; phase?: string };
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
    // The last timed rule may have let connections in, so its removal gets a sweep too.
    const isSame = this.#judgedBy?.phase === phase && (phase === undefined || this.#judgedBy?.matcher === matcher);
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
    const { request, name, timedRule } = flow;
    if (timedRule === undefined && !matcher.couldBeTimed(request)) return;
    let verdict = await verdictOn(router, { ...request, isOpen: true }, name);
    // Once the rule that let it in is over, it is judged as a new one, by the rules without a time too.
    const hasLapsed = timedRule !== undefined && verdict.rule !== timedRule;
    if (hasLapsed) verdict = await verdictOn(router, request, name);
    // Newer rules have had a sweep of their own.
    if (this.#parts.rules().matcher !== matcher || flow.client.destroyed) return;
    if (verdict.to === REJECT && (verdict.isTimed || hasLapsed)) this.#parts.end(flow, verdict);
    else flow.timedRule = verdict.isTimed ? verdict.rule : undefined;
  }
}

async function verdictOn(router: Router, request: Request, name?: string): Promise<Verdict> {
  const verdict = await router.route(request);
  return verdict.wantsName && name && !isIP(name) ? router.routeSniffed(request, name) : verdict;
}
