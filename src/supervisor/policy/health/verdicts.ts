/** The one place that decides whether an exit is up. A new kind of evidence is a field of `ExitHealth`, and a rule in `verdictOn`. */
import { isDown, isRetired, isStarting, type Exit } from '../../../cluster/topology/intent.ts';
import { healthOf } from '../../../cluster/topology/topology.ts';
import { SECOND } from '../../../lib/units.ts';
import { setStatus } from '../placement/exits.ts';
import { abandonTrial, mustWait, placeOf, takeOver } from '../placement/trial.ts';
import { changeRecord, exitState, ordinaryExits } from '../state.ts';
import { label, log, type Turn } from '../turn.ts';
import { takeGatewayReports, writeHealth } from './balancer.ts';
import { CARRIED_MS, doubtedSince, hasNoHealthUrl, othersPass, watchHealthUrls } from './health-urls.ts';
import { neighboursOf } from './suspicion.ts';

export const CRASH_LOOP = 3;
/** When every exit fails its probes, real traffic gets this long to show that it is the health URL. */
const DOUBT_MS = 3 * SECOND;
/** sing-box listens before its WireGuard tunnel is up, and waits 10 s for a look-up that was lost meanwhile. */
const TUNNEL_START_MS = 15 * SECOND;

export function judgeExits(turn: Turn): void {
  takeGatewayReports(turn);
  watchHealthUrls(turn);
  const exits = ordinaryExits(turn.state);
  // Old exits first: one that has recovered calls off its replacement.
  for (const exit of [...exits.filter((each) => !isStarting(each)), ...exits.filter(isStarting)]) {
    let verdict = verdictOn(turn, exit);
    const onTrial = isStarting(exit);
    if (onTrial && abandonTrial(turn, exit, verdict?.fault)) continue;
    if (onTrial && verdict?.up && mustWait(turn, exit)) verdict = undefined;
    const predecessor = placeOf(turn.state, exit);
    const isNews = verdict !== undefined && (onTrial || isDown(exit) === verdict.up);
    if (isNews && verdict?.up) markUp(turn, exit);
    if (isNews && verdict?.fault) markDown(turn, exit, verdict.fault);
    if (isNews && onTrial) takeOver(turn, exit, predecessor);
    flag(turn, exit);
    writeHealth(turn, exit, verdict?.up, isNews);
  }
}

export type Verdict = { up: true; fault?: undefined } | { up: false; fault: string };

export const down = (fault: string): Verdict => ({ up: false, fault });

/** Real traffic comes before probes. The first rule that applies wins, and none does while the evidence is too thin. */
function verdictOn(turn: Turn, exit: Exit): Verdict | undefined {
  const { state, steady } = turn;
  const { health } = exitState(state, exit);
  const { process, stall, balancerDown, failures, failingSince = 0, ejection, carriedAt, unreachable } = health;
  if (process.crashes >= CRASH_LOOP) return down('its core keeps crashing');
  if (stall === 'confirmed') return down('it answers small requests, but downloads through it stall');
  if (health.silentAt !== undefined) return down('connections go unanswered, and no probe passes');

  const isAlone = failures > 0 && othersPass(state, exit);
  // Where something answers in the health URL's place, what looks like a site's answer may be forged too.
  const isForged = isAlone && health.isIntercepted;
  const doubtedAt = Math.max(
    doubtedSince(health) ?? 0,
    // A server that died during the first failed probe may have answered a connection after that began.
    isAlone ? health.failedAt : 0,
    ejection?.at ?? 0,
    unreachable?.at ?? 0,
    isDown(exit) ? exit.since : 0,
  );
  if (carriedAt >= Math.max(doubtedAt, steady - CARRIED_MS) && !isForged) return { up: true };
  if (hasNoHealthUrl(state, exit.pool) && state.uplink.outageSince === undefined) {
    const fault = ejection?.reason ?? unreachable?.cause;
    if (fault) return down(fault);
    return failures > 0 && !isAlone && (health.lookedAt > 0 || !isStarting(exit)) ? { up: true } : undefined;
  }

  if (isTunnelStarting(turn, exit)) return undefined;
  // HAProxy's checks count as one failure, except of a core that may not have been listening yet.
  if (failures < (balancerDown && !isStarting(exit) ? 1 : 2)) return health.passes > 0 ? { up: true } : undefined;
  const allFail = neighboursOf(state, exit).every(
    (other) => other.health.failures > 1 || !other.health.process.running,
  );
  const isProven = isAlone || ejection || unreachable || (allFail && steady - failingSince >= DOUBT_MS);
  return isProven ? down(`the health check failed: ${health.error}`) : undefined;
}

export function isTunnelStarting({ state, steady }: Turn, exit: Exit): boolean {
  const isYoung = isStarting(exit) && steady - exit.since < TUNNEL_START_MS;
  return isYoung && exit.upstream.keys !== undefined && exitState(state, exit).health.passes === 0;
}

/** Tells HAProxy and the gateway where failed probes are not the last word. */
function flag({ state }: Turn, exit: Exit): void {
  const { health } = exitState(state, exit);
  const isOut = isDown(exit) || isStarting(exit);
  const failsCheck = health.failingUrls.includes(healthOf(state.setup.config, exit.pool).url);
  const isInDoubt = isDown(exit) || health.failures > 0 || (hasNoHealthUrl(state, exit.pool) && health.process.running);
  exit.unchecked = (failsCheck && !isOut) || undefined;
  exit.unproven = (isOut && isInDoubt && !isRetired(exit) && !health.unreachable) || undefined;
}

function markUp(turn: Turn, exit: Exit): void {
  const { health } = exitState(turn.state, exit);
  const admitted =
    health.passes > 0 ? 'passed its health check and is in service' : 'is in service with no health check';
  const news = isDown(exit) ? 'answers again' : admitted;
  if (isDown(exit)) health.recoveredAt = turn.steady;
  health.fault = undefined;
  setStatus(turn, exit, 'running');
  log(turn, exit.pool, `${label(exit)} ${news}`);
}

function markDown(turn: Turn, exit: Exit, fault: string): void {
  const { state } = turn;
  setStatus(turn, exit, 'down');
  const { health } = exitState(state, exit);
  Object.assign(health, { passes: 0, fault, isForger: health.isIntercepted && othersPass(state, exit) });
  // Real traffic can take an exit down before any probe has failed, and its upstream must not pass for a good spare.
  changeRecord(state, exit.pool, exit.upstream.id, (record) => ({ ...record, lastError: record.lastError ?? fault }));
  // Servers often die together, and an answer from a neighbour clears the uplink of blame.
  for (const other of state.intent.exits)
    if (other !== exit && !isDown(other) && (other.pool === exit.pool || other.upstream.id === exit.upstream.id))
      exitState(state, other).health.suspect = true;
  log(turn, exit.pool, `${label(exit)} is down: ${fault}`, 'warn');
}
