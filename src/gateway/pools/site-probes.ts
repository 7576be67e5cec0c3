import type { ExitPlan } from '../../config/gateway-plan.ts';
import { formatEndpoint, type Endpoint } from '../../lib/net/endpoint.ts';
import { MINUTE, SECOND } from '../../lib/units.ts';
import { isAnyTrue } from '../../lib/wait.ts';
import type { HealthTarget } from '../../upstreams/probing/probe.ts';
import type { Asker, Whose } from '../sender.ts';
import type { Choice } from './choice.ts';
import type { Connection } from './connection.ts';
import type { ExitProbes } from './exit-probes.ts';

export interface SiteProbesParts {
  choice: Choice;
  exitProbes: ExitProbes;
  sleep(this: void, ms: number): Promise<void>;
}

const WITNESSES = 3;
/** A site may shut out one address, or lose connections. So a suspect is tried this often more, on other sites if any are known. */
const LAST_TRIES = 3;
const USUAL_SCHEMES: Partial<Record<number, Destination['scheme']>> = { 80: 'http', 443: 'https' };
const REMEMBERED = { most: 32, ms: 5 * MINUTE };
const MOST_AT_ONCE = 32;
const REST_MS = SECOND;
/** A site's answers vary more than a health URL's, so the suspect gets this many times as long as a witness took. */
const PATIENCE = 8;

interface Destination extends Endpoint, Whose {
  scheme: 'http' | 'https';
}

/**
 * Where the health URLs tell nothing, the site that a connection waits for takes their place. This is for connections
 * that cannot try another exit themselves: plain requests, and those of a session.
 */
export class SiteProbes {
  readonly #parts: SiteProbesParts;
  readonly #underWay = new Set<string>();
  /** Those that answered last, the latest first. */
  readonly #answering: (Destination & { at: number })[] = [];

  constructor(parts: SiteProbesParts) {
    this.#parts = parts;
  }

  noteAnswer(connection: Connection): void {
    const [[latest], at] = [this.#answering, performance.now()];
    if (latest?.site === connection.site && latest.sender.owner === connection.sender.owner)
      return void (latest.at = at);
    const destination = destinationOf(connection);
    if (destination && this.#answering.unshift({ ...destination, at }) > REMEMBERED.most) this.#answering.pop();
  }

  /** Whether the connection, overdue since `askedAt`, has yet to get a verdict on its exit. */
  isAwaited(connection: Connection, exit: ExitPlan, askedAt: number): boolean {
    return this.#isFor(connection) && this.#parts.exitProbes.stateOf(exit).siteProbedAt < askedAt;
  }

  suspect(connection: Connection, exit: ExitPlan, askedAt: number): void {
    const evidence = this.#parts.exitProbes.stateOf(exit);
    // The health URLs have their turn first.
    if (evidence.checkedAt < askedAt || performance.now() - evidence.siteProbedAt < REST_MS) return;
    if (!this.#isFor(connection) || this.#underWay.has(exit.id) || this.#underWay.size >= MOST_AT_ONCE) return;
    this.#underWay.add(exit.id);
    void this.#compare(connection, exit).finally(() => {
      this.#underWay.delete(exit.id);
      evidence.siteProbedAt = performance.now();
    });
  }

  /** Whether an exit that is out of service reaches the site that it is wanted for, or another of the same user's. */
  reachesAny(exit: ExitPlan, { site, sender, destination, needsUdp }: Asker): Promise<boolean> {
    const { exitProbes } = this.#parts;
    const scheme = destination && !needsUdp && USUAL_SCHEMES[destination.port];
    const own = scheme
      ? { ...destination, scheme, site, sender }
      : this.#answering.find((each) => each.site === site && each.sender.owner === sender.owner);
    const targets = [own, this.#othersFor({ site, sender }, exit)[0]].flatMap((each) => (each ? targetOf(each) : []));
    const tries = targets.map((target) => exitProbes.anyInTime([exit], () => exitProbes.reaches(exit, target), target));
    return isAnyTrue(tries);
  }

  #isFor({ exchanges, sender, framing }: Connection): boolean {
    const isStuck = exchanges !== undefined || (framing.opensWithTls && sender.session !== undefined);
    return isStuck && !this.#parts.exitProbes.isInOutage;
  }

  async #compare(connection: Connection, suspect: ExitPlan): Promise<void> {
    const { choice, exitProbes, sleep } = this.#parts;
    const [began, own] = [performance.now(), destinationOf(connection)!];
    const reaches = (exit: ExitPlan, destination = own): Promise<boolean> =>
      exitProbes.reaches(exit, targetOf(destination));
    const { firstProbeMs, roundMs } = exitProbes.limitsOf(suspect, targetOf(own));
    // Only after this does the site hear from another address.
    if (await Promise.race([reaches(suspect), sleep(firstProbeMs)])) return;
    const askedAt = performance.now();
    const witnesses = choice.witnesses(connection, suspect, WITNESSES);
    if (!(await exitProbes.anyInTime(witnesses, reaches, targetOf(own)))) return;
    const patience = sleep(Math.max(roundMs, PATIENCE * (performance.now() - askedAt)));
    const others = this.#othersFor(own, suspect);
    const tries = Array.from({ length: LAST_TRIES }, (_, index) => reaches(suspect, others[index]));
    await Promise.race([isAnyTrue(tries), patience]);
    if (exitProbes.stateOf(suspect).workedAfter < began)
      await exitProbes.eject(suspect, 'it reached none of the sites that were tried, unlike another exit', began);
  }

  /** Sites that the same user might have sent through this exit too. */
  #othersFor({ site, sender: { owner } }: Whose, exit: ExitPlan): Destination[] {
    const fitting = this.#answering
      .filter(
        (each) => each.site !== site && each.sender.owner === owner && performance.now() - each.at < REMEMBERED.ms,
      )
      .filter(
        (each) => (each.sender.country ?? exit.country) === exit.country && !this.#parts.choice.avoids(each, exit),
      );
    return [...new Map(fitting.map((each) => [each.site, each])).values()];
  }
}

function destinationOf({ exchanges, framing, flow, site, sender }: Connection): Destination | undefined {
  const scheme = exchanges ? 'http' : framing.opensWithTls && 'https';
  return scheme ? { scheme, host: flow.host, port: flow.request.port, site, sender } : undefined;
}

/** Every site expects strangers to ask for this file, and any answer will do. */
function targetOf(destination: Destination): HealthTarget {
  return { url: `${destination.scheme}://${formatEndpoint(destination)}/robots.txt` };
}
