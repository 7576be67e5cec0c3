/** Whether an exit of an all-exits pool is up. It is down once it has failed again after a witness passed. */
import { isDown, isLive, isRetired, isStarting, predecessorOf, type Exit } from '../../../cluster/topology/intent.ts';
import { FEW_MEMBERS } from '../../../config/profile/sections/pools.ts';
import { SECOND } from '../../../lib/units.ts';
import { doubtedSince, hasNoHealthUrl, othersPass } from '../health/health-urls.ts';
import { withSample } from '../health/record.ts';
import { CRASH_LOOP, down, isTunnelStarting, type Verdict } from '../health/verdicts.ts';
import { setStatus } from '../placement/exits.ts';
import { abandonTrial, takeOver } from '../placement/trial.ts';
import {
  changeRecord,
  exitById,
  exitsOf,
  exitState,
  poolState,
  recordOf,
  settingsOf,
  type ExitState,
} from '../state.ts';
import { label, log, type Turn } from '../turn.ts';
import { canAfford } from './allowance.ts';
import { clearFailures, phaseOf } from './evidence.ts';
import type { PoolOfAll } from './state.ts';
import { draw } from './witnesses.ts';

/** Servers often die together, so each death has this many others probed. That spreads while a third are dead. */
const SAMPLED_PER_DEATH = 3;
/** HAProxy's readings may lag behind what it was told by this long. */
const READING_LAG_MS = 5 * SECOND;
const UP: Verdict = { up: true };

/** What holds for a whole all-exits pool in one turn. */
interface PoolFacts {
  allExits: PoolOfAll;
  checkUrl: string;
  isCheckUrlDead: boolean;
  isBlind: boolean;
  isOverBudget: boolean;
  /** Every exit has failed, and the pool is too small to hope for more, or has a fallback to go to. */
  isLost: boolean;
}

export function judgeMembers(turn: Turn, pool: string, attended: Exit[]): void {
  const { state } = turn;
  const exits = exitsOf(state, pool);
  const { allExits } = poolState(state, pool);
  const { health: own, fallback } = settingsOf(state, pool);
  const checkUrl = (own ?? state.setup.config.health).url;
  const facts: PoolFacts = {
    allExits,
    checkUrl,
    isCheckUrlDead: state.intent.deadUrls?.includes(checkUrl) ?? false,
    isBlind: hasNoHealthUrl(state, pool),
    isOverBudget: !canAfford(turn, pool, 2),
    isLost:
      !!allExits.doubt?.isSilent &&
      (exits.length <= FEW_MEMBERS || fallback.length > 0) &&
      exits.every((exit) => !isLive(exit) || exitState(state, exit).health.failures > 0),
  };
  for (const exit of attended) {
    const seen = exitState(state, exit);
    if (!seen.allExits.isKnown) resume(turn, exit, facts);
    followCore(turn, exit, seen);
    weighFailures(turn, exit, seen, facts);
    const verdict = verdictOn(turn, exit, seen, facts);
    const isNews = verdict !== undefined && (isStarting(exit) || isDown(exit) === verdict.up);
    if (isStarting(exit) && abandonTrial(turn, exit, verdict?.fault)) {
      const old = exitById(state, predecessorOf(exit));
      if (old) exitState(state, old).placement.keepUntil = turn.steady + state.setup.config.swap.cooldown;
      continue;
    }
    if (isNews) applyVerdict(turn, exit, verdict, exits);
    tellBalancer(turn, exit, seen, facts, isNews);
  }
}

/** What an earlier supervisor found still holds. */
function resume({ state, steady }: Turn, exit: Exit, { checkUrl }: PoolFacts): void {
  const { health, allExits, traffic } = exitState(state, exit);
  allExits.isKnown = true;
  traffic.degraded = undefined;
  health.suspect = false;
  if (isStarting(exit) || health.probedAt > 0) return;
  health.probedAt = steady - (isDown(exit) ? phaseOf(exit) * (steady - exit.since) : 0) / 2;
  if (!isDown(exit)) return;
  Object.assign(health, { failures: 1, failingSince: steady, failingUrls: [checkUrl], failedAlone: !exit.unproven });
  health.fault = recordOf(state, exit.pool, exit.upstream.id)?.lastError;
}

/** What fails while its core is away says nothing of the upstream. */
function followCore({ steady, effects }: Turn, exit: Exit, { health, allExits }: ExitState): void {
  const { running, crashes } = health.process;
  if (!running && crashes > 0) {
    allExits.hasCrashed = true;
    health.probeStartedAt = undefined;
  } else if (running && allExits.hasCrashed) {
    allExits.hasCrashed = false;
    health.suspect = isDown(exit);
    if (isDown(exit)) return;
    clearFailures(health);
    Object.assign(health, { failingUrls: [], balancerDown: false, clearedAt: steady });
    if (isLive(exit)) effects.push({ type: 'setHealth', exit, health: 'up' });
  }
}

function weighFailures({ state, steady }: Turn, exit: Exit, { health }: ExitState, { allExits }: PoolFacts): void {
  const { failures, failingSince = Infinity, failingUrls, carriedAt, isIntercepted } = health;
  if (failures === 0) return;
  const { deadUrls } = state.intent;
  const isAlone = othersPass(state, exit);
  // Real traffic comes before probes, unless whatever answers for the health URL may answer for sites too.
  const carries = carriedAt >= Math.max(doubtedSince(health) ?? 0, isDown(exit) ? exit.since : 0);
  if (carries && !(isAlone && isIntercepted)) {
    clearFailures(health);
    Object.assign(health, { passes: 1, clearedAt: steady });
  } else if (deadUrls && !health.failedAlone && failingUrls.every((url) => deadUrls.includes(url))) {
    Object.assign(health, { failures: 0, failingSince: undefined, failingUrls: [], suspect: !isLive(exit) });
  } else if (health.uplinkSeenAt === undefined && !health.failedAlone) {
    // Where nothing else asks this URL, unanswered connections and an uplink that works must do.
    const isShutOut =
      allExits.silentAt >= (allExits.doubt?.since ?? Infinity) && state.uplink.answeredAt > failingSince;
    if (!isAlone && !isShutOut) return;
    health.uplinkSeenAt = steady;
    allExits.doubt = undefined;
  }
}

function verdictOn(turn: Turn, exit: Exit, { health, load }: ExitState, facts: PoolFacts): Verdict | undefined {
  const { process, failures, ejection, failedAlone, balancerDown } = health;
  if (process.refusal) return down(`its core refuses it: ${process.refusal}`);
  if (process.crashes >= CRASH_LOOP) return down('its core keeps crashing');
  if (!process.running || (isStarting(exit) && load.readAt === 0)) return undefined;
  if (ejection && (failures > 0 || facts.isBlind || facts.isOverBudget)) {
    health.failedAlone = true;
    return down(`it left connections unanswered, and ${ejection.reason}`);
  }
  if (failures > 0) {
    if (isTunnelStarting(turn, exit)) return void (health.failedAlone = false);
    const isHopeless = facts.isLost || (isStarting(exit) && (facts.allExits.doubt?.isSilent || facts.isOverBudget));
    if (failedAlone || isHopeless) {
      // With no data left for a probe, HAProxy's next check that passes brings it back.
      const isBack = facts.isOverBudget && isDown(exit) && health.suspect && !health.checkFailed && !balancerDown;
      if (!isBack) return down(`the health check failed: ${health.error}`);
      clearFailures(health);
      return UP;
    }
    return undefined;
  }
  if (health.passes > 0 || (facts.isBlind && !failedAlone)) return UP;
  if (isDown(exit)) return facts.isOverBudget && health.suspect && !balancerDown ? UP : undefined;
  const isSpared = facts.isOverBudget && health.probeStartedAt === undefined;
  return isStarting(exit) && (isSpared || passedLately(turn, exit)) ? UP : undefined;
}

/** After a restart, or in a second pool, a check that is not yet due again still holds. */
function passedLately({ state, now }: Turn, exit: Exit): boolean {
  const record = exit.shared && !predecessorOf(exit) ? recordOf(state, exit.pool, exit.upstream.id) : undefined;
  const last = record?.samples.at(-1);
  return (
    last?.ms != null &&
    record?.lastError === undefined &&
    now - last.at < poolState(state, exit.pool).allExits.intervalMs
  );
}

function applyVerdict(turn: Turn, exit: Exit, { fault }: Verdict, exits: Exit[]): void {
  const { state, now, steady } = turn;
  const { health } = exitState(state, exit);
  const { allExits } = poolState(state, exit.pool);
  const [wasLive, wasDown, predecessor] = [isLive(exit), isDown(exit), exitById(state, predecessorOf(exit))];
  setStatus(turn, exit, fault ? 'down' : 'running');
  if (predecessor) takeOver(turn, exit, predecessor);
  allExits.placedAt = 0;
  Object.assign(health, { fault, isForger: !!fault && health.failedAlone && health.isIntercepted });
  if (!fault) {
    Object.assign(health, { suspect: false, clearedAt: steady });
    const admitted =
      health.passes > 0 ? 'passed its health check and is in service' : 'is in service with no new check';
    return log(turn, exit.pool, `${label(exit)} ${wasDown ? 'answers again' : admitted}`);
  }
  Object.assign(health, { passes: 0, suspect: false });
  log(turn, exit.pool, `${label(exit)} is down: ${fault}`, 'warn');
  if (!health.failedAlone) return;
  changeRecord(state, exit.pool, exit.upstream.id, (record) => withSample(record, now, null, fault));
  const isUntested = (other: Exit): boolean => {
    const { suspect, failures, probeStartedAt, probedAt } = exitState(state, other).health;
    const isBusy = suspect || failures > 0 || probeStartedAt !== undefined;
    return isLive(other) && !isBusy && probedAt < (health.failingSince ?? steady);
  };
  for (const other of wasLive ? draw(allExits, exits, SAMPLED_PER_DEATH, isUntested) : [])
    exitState(state, other).health.suspect = true;
}

function tellBalancer({ steady, effects }: Turn, exit: Exit, seen: ExitState, facts: PoolFacts, isNews: boolean): void {
  const { health } = seen;
  const isOut = isDown(exit) || isStarting(exit);
  const failsCheck = facts.isCheckUrlDead || (health.failures === 0 && health.failingUrls.includes(facts.checkUrl));
  exit.unchecked = (failsCheck && !isOut) || undefined;
  const isUnblamed = health.failures > 0 && !health.failedAlone && health.uplinkSeenAt === undefined;
  exit.unproven = (isOut && isUnblamed && !isRetired(exit)) || undefined;
  const isCleared = exit.unchecked || steady - health.clearedAt < READING_LAG_MS;
  const isUp = !isOut && health.failures === 0 && !health.ejection && health.process.running && isCleared;
  if (health.balancerDown ? !isUp : !(isNews && isDown(exit))) return;
  health.balancerDown = !health.balancerDown;
  effects.push({ type: 'setHealth', exit, health: health.balancerDown ? 'down' : 'up' });
}
