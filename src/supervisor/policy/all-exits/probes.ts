/** An all-exits pool's probes and look-ups: the most pressing first, a few at a time, and within its allowance. */
import { isDown, isLive, isRetired, isStarting, type Exit } from '../../../cluster/topology/intent.ts';
import { healthOf, isChecked, liveTargetsOf } from '../../../cluster/topology/topology.ts';
import { CHECK_BYTES, targetsOf } from '../../../config/profile/sections/health.ts';
import { DAY, formatSize, HOUR, MINUTE, SECOND } from '../../../lib/units.ts';
import type { HealthTarget } from '../../../upstreams/probing/probe.ts';
import { exitState, poolState } from '../state.ts';
import { log, type Turn } from '../turn.ts';
import { affordablePause, canAfford, isPaced, payForRequest, UNANSWERED_BYTES } from './allowance.ts';
import { phaseOf } from './evidence.ts';
import { callWitnesses } from './witnesses.ts';

const MOST_AT_ONCE = 200;
/** One lost request is no death, and neither is the moment in which a core takes on an exit. */
const SECOND_TRY_MS = SECOND;
/** A dead exit is asked again after half of the time that it has been down. */
const RETRY_MS = { shortest: 2 * SECOND, longest: 5 * MINUTE };
const LOCATE_MS = { known: 6 * HOUR, unknown: MINUTE };

/** `exits` are those that need attention. */
export function probeMembers(turn: Turn, pool: string, exits: Exit[]): void {
  const { state } = turn;
  const settings = healthOf(state.setup.config, pool);
  const live = liveTargetsOf(settings, state.intent.deadUrls);
  let underWay = exits.filter((exit) => exitState(state, exit).health.probeStartedAt !== undefined).length;
  const probe = (exit: Exit, targets: HealthTarget[], canWait = false): boolean => {
    const [target, secondTarget] = targets;
    if (!target || !canAfford(turn, pool, targets.length, { canWait })) return false;
    const { health, allExits } = exitState(state, exit);
    Object.assign(health, { suspect: false, probeStartedAt: turn.steady });
    allExits.asked = targets.map(({ url }) => url);
    targets.forEach(() => payForRequest(turn, pool));
    turn.effects.push({
      type: 'probe',
      exit,
      startedAt: turn.steady,
      target,
      secondTarget,
      timeoutMs: settings.timeout,
    });
    underWay++;
    return true;
  };
  // The second URL doubles the cost, so it is asked only where it may settle something.
  const targetsFor = (exit: Exit): HealthTarget[] => {
    const { ejection, failingUrls, failures } = exitState(state, exit).health;
    const failed = failures > 0 ? live.filter(({ url }) => failingUrls.includes(url)) : [];
    return ejection && !isDown(exit) ? live : [...failed, ...live].slice(0, 1);
  };

  for (const exit of callWitnesses(turn, pool, exits)) probe(exit, targetsOf(settings));
  const { pressing, retries } = dueAmong(turn, pool, exits);
  for (const [queue, canWait] of [[pressing, false] as const, [retries, true] as const])
    for (const exit of queue)
      if (underWay >= MOST_AT_ONCE || isPaced(turn, pool) || !probe(exit, targetsFor(exit), canWait)) break;
  warnIfSpent(turn, pool);
}

function dueAmong({ state, steady }: Turn, pool: string, exits: Exit[]): Record<'pressing' | 'retries', Exit[]> {
  const isSilent = poolState(state, pool).allExits.doubt?.isSilent;
  const interval = poolState(state, pool).allExits.intervalMs;
  const affordable = affordablePause(state, pool, exits.filter(isDown).length * UNANSWERED_BYTES);
  const longest = Math.max(Math.min(RETRY_MS.longest, interval), affordable);
  const [doubted, untried, retries]: [Exit[], Exit[], Exit[]] = [[], [], []];
  for (const exit of exits) {
    const { health, load } = exitState(state, exit);
    const { process, failures, failedAlone, uplinkSeenAt } = health;
    if (health.probeStartedAt !== undefined || !process.running) continue;
    const idleMs = steady - health.probedAt;
    if (isStarting(exit) && failures === 0) {
      // An exit that HAProxy does not know yet could not serve if it passed.
      if (load.readAt > 0 && health.passes === 0) untried.push(exit);
    } else if (isSilent || isRetired(exit)) {
      continue;
    } else if (failures > 0 && !failedAlone) {
      if (uplinkSeenAt !== undefined && idleMs >= SECOND_TRY_MS) doubted.push(exit);
    } else if (health.suspect || (isLive(exit) && health.balancerDown)) {
      if (idleMs >= SECOND_TRY_MS) doubted.push(exit);
    } else if (isDown(exit)) {
      const pause = Math.min(longest, Math.max(RETRY_MS.shortest, (health.probedAt - exit.since) / 2));
      if (idleMs >= pause * (1 - phaseOf(exit) / 4)) retries.push(exit);
    } else if (idleMs >= interval && exitState(state, exit).allExits.isUnwatched) {
      retries.push(exit);
    }
  }
  const probedAt = (exit: Exit): number => exitState(state, exit).health.probedAt;
  return { pressing: [...doubted, ...untried], retries: retries.sort((a, b) => probedAt(a) - probedAt(b)) };
}

/** Notes the exits that HAProxy does not check, though it could ask the URL. */
export function findUnwatched({ state }: Turn, exits: Exit[]): void {
  for (const exit of exits) {
    const { allExits, health } = exitState(state, exit);
    allExits.isUnwatched = exit.unchecked
      ? health.failingUrls.length > 0
      : !!exitState(state, exit).placement.renewal && !isChecked(state.setup.config, exit);
  }
}

/** Asks where exits come out. An answer is stored, so a restart does not ask again. */
export function locateMembers(turn: Turn, pool: string, exits: Exit[]): void {
  const { state, now, steady } = turn;
  const { egress, health } = state.setup.config;
  const { allExits } = poolState(state, pool);
  if (!egress.url || allExits.doubt?.isSilent) return;
  const period = Math.max(LOCATE_MS.known, affordablePause(state, pool, exits.length * CHECK_BYTES));
  for (const exit of exits) {
    if (!isLive(exit)) continue;
    const { placement, allExits: own } = exitState(state, exit);
    const knownAt = state.placement.egresses.get(exit.upstream.id)?.at ?? -Infinity;
    const isFresh = now - knownAt < period * (1 + phaseOf(exit));
    if (isFresh) own.lookUps = 0;
    const pause = own.lookUps && Math.min(period, LOCATE_MS.unknown * 8 ** (own.lookUps - 1));
    if (isFresh || steady - placement.locatedAt < pause) continue;
    // The next turn goes on from here.
    if (isPaced(turn, pool)) return void (allExits.placedAt = 0);
    if (!canAfford(turn, pool, 1, { canWait: true })) return;
    own.lookUps++;
    placement.locatedAt = steady;
    payForRequest(turn, pool);
    turn.effects.push({ type: 'locate', exit, url: egress.url, timeoutMs: 2 * health.timeout });
  }
}

function warnIfSpent(turn: Turn, pool: string): void {
  const { allExits } = poolState(turn.state, pool);
  const day = Math.floor(turn.now / DAY);
  if (allExits.warnedOnDay === day || canAfford(turn, pool, 2)) return;
  allExits.warnedOnDay = day;
  const budget = formatSize(turn.state.setup.config.health.budget);
  const meanwhile = "new exits serve untested, and HAProxy's checks and real traffic find the dead";
  log(turn, pool, `health.budget (${budget} a day) leaves nothing for probes now, so ${meanwhile}`, 'warn');
}
