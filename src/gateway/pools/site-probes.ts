import type { ExitPlan } from '../../config/gateway-plan.ts';
import { formatEndpoint } from '../../lib/net/endpoint.ts';
import { SECOND } from '../../lib/units.ts';
import type { HealthTarget } from '../../upstreams/probing/probe.ts';
import type { Choice } from './choice.ts';
import type { Connection } from './connection.ts';
import type { ExitProbes } from './exit-probes.ts';

export interface SiteProbesParts {
  choice: Choice;
  exitProbes: ExitProbes;
  sleep(this: void, ms: number): Promise<void>;
}

const WITNESSES = 3;
const MOST_AT_ONCE = 32;
const REST_MS = SECOND;
/** A site's answers vary more than a health URL's, so the suspect gets this many times as long as a witness took. */
const PATIENCE = 8;

/**
 * Where the health URLs tell nothing, the site that a connection waits for takes their place. This is for connections
 * that cannot try another exit themselves: plain requests, and those of a session.
 */
export class SiteProbes {
  readonly #parts: SiteProbesParts;
  readonly #underWay = new Set<string>();

  constructor(parts: SiteProbesParts) {
    this.#parts = parts;
  }

  /** Whether the connection, overdue since `askedAt`, has yet to get a verdict on its exit. */
  isAwaited(connection: Connection, exit: ExitPlan, askedAt: number): boolean {
    return targetOf(connection) !== undefined && this.#parts.exitProbes.stateOf(exit).siteProbedAt < askedAt;
  }

  suspect(connection: Connection, exit: ExitPlan, askedAt: number): void {
    const { exitProbes } = this.#parts;
    const [evidence, target] = [exitProbes.stateOf(exit), targetOf(connection)];
    // The health URLs have their turn first.
    if (!target || evidence.checkedAt < askedAt || performance.now() - evidence.siteProbedAt < REST_MS) return;
    if (this.#underWay.has(exit.id) || this.#underWay.size >= MOST_AT_ONCE || exitProbes.isInOutage) return;
    this.#underWay.add(exit.id);
    void this.#compare(connection, exit, target).finally(() => {
      this.#underWay.delete(exit.id);
      evidence.siteProbedAt = performance.now();
    });
  }

  async #compare(connection: Connection, suspect: ExitPlan, target: HealthTarget): Promise<void> {
    const { choice, exitProbes, sleep } = this.#parts;
    const began = performance.now();
    const { firstProbeMs, roundMs } = exitProbes.limitsOf(suspect, target);
    const own = exitProbes.reaches(suspect, target);
    // Only then does the site hear from another address.
    if (await Promise.race([own, sleep(firstProbeMs)])) return;
    const askedAt = performance.now();
    if (!(await exitProbes.anyReaches(choice.witnesses(connection, suspect, WITNESSES), target))) return;
    await Promise.race([own, sleep(Math.max(roundMs, PATIENCE * (performance.now() - askedAt)))]);
    if (exitProbes.stateOf(suspect).workedAfter < began)
      await exitProbes.eject(suspect, 'a site that answers other exits gave it no answer', began);
  }
}

/** Every site expects strangers to ask for this file, and any answer will do. */
function targetOf({ exchanges, replay, sender, flow }: Connection): HealthTarget | undefined {
  const scheme = exchanges ? 'http' : replay === 'safe' && sender.session && 'https';
  if (!scheme) return undefined;
  return { url: `${scheme}://${formatEndpoint({ host: flow.host, port: flow.request.port })}/robots.txt` };
}
