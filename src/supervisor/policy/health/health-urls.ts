/** Tells a health URL that is down from exits that are. */
import { isDown, isLive, type Exit } from '../../../cluster/topology/intent.ts';
import { healthOf, liveTargetsOf } from '../../../cluster/topology/topology.ts';
import { targetsOf } from '../../../config/profile/sections/health.ts';
import { total } from '../../../lib/numbers.ts';
import { MINUTE } from '../../../lib/units.ts';
import { exitState, ordinaryExits, poolState, type Snapshot, type State } from '../state.ts';
import { log, timeOfDayAt, type Turn } from '../turn.ts';
import { ENOUGH_SAMPLES } from './record.ts';
import type { ExitHealth } from './state.ts';
import { forgiveSince } from './uplink.ts';

/** An answer vouches for an exit for this long. */
export const CARRIED_MS = MINUTE;

/** Whether every health URL of the pool is known to be down, so that only real traffic tells anything. */
export function hasNoHealthUrl({ setup, intent }: Snapshot, pool: string): boolean {
  return intent.deadUrls !== undefined && liveTargetsOf(healthOf(setup.config, pool), intent.deadUrls).length === 0;
}

export function notePass({ health: { urlPassedAt, urlMisses } }: State, url: string, startedAt: number): void {
  urlPassedAt.set(url, Math.max(startedAt, urlPassedAt.get(url) ?? 0));
  urlMisses.delete(url);
}

/** Whether another server has passed a URL that this exit fails, since it began to fail. */
export function othersPass(state: State, exit: Exit): boolean {
  const { failingUrls, failingSince = Infinity } = exitState(state, exit).health;
  return failingUrls.some((url) => (state.health.urlPassedAt.get(url) ?? 0) >= failingSince);
}

/** An answer to a real connection after this outweighs the failed probes. A wrong status shows that the tunnel still carries. */
export function doubtedSince({ failingSince, isIntercepted }: ExitHealth): number | undefined {
  return failingSince && failingSince - (isIntercepted ? CARRIED_MS : 0);
}

/** A URL is down when it fails through every exit in service, and one of those shows in another way that it works. */
export function watchHealthUrls(turn: Turn): void {
  const { intent, setup, health } = turn.state;
  const urlsOf = (pool: string): string[] => targetsOf(healthOf(setup.config, pool)).map(({ url }) => url);
  const dead: string[] = [];
  for (const url of new Set(intent.pools.flatMap(({ name }) => urlsOf(name)))) {
    const exits = ordinaryExits(turn.state).filter(({ pool }) => urlsOf(pool).includes(url));
    const wasDead = intent.deadUrls?.includes(url) ?? false;
    const isDead = wasDead ? !health.urlPassedAt.has(url) : hasDied(turn.state, url, exits);
    if (isDead) dead.push(url);
    if (isDead !== wasDead) (isDead ? noteDeath : noteReturn)(turn, url, exits);
  }
  intent.deadUrls = dead.length > 0 ? dead : undefined;
}

function hasDied(state: State, url: string, exits: Exit[]): boolean {
  if ((state.health.urlMisses.get(url) ?? 0) >= ENOUGH_SAMPLES) return true;
  const fails = (exit: Exit): boolean => exitState(state, exit).health.failingUrls.includes(url);
  const works = (exit: Exit): boolean => {
    const { health } = exitState(state, exit);
    return health.passes > 0 || (health.carriedAt >= (doubtedSince(health) ?? Infinity) && !othersPass(state, exit));
  };
  const failing = exits.filter(fails);
  const probes = total(failing.map((exit) => exitState(state, exit).health.sameResults));
  return exits.filter(isLive).every(fails) && probes >= ENOUGH_SAMPLES && failing.some(works);
}

function noteDeath(turn: Turn, url: string, exits: Exit[]): void {
  const { state, steady } = turn;
  const passedAt = state.health.urlPassedAt.get(url) ?? 0;
  for (const exit of exits) {
    const { health } = exitState(state, exit);
    // One that failed while the URL still worked stays down.
    if (isDown(exit) && passedAt >= (health.failingSince ?? Infinity))
      health.ejection ??= { at: exit.since, reason: health.fault ?? 'the health check failed' };
    // A spare may pass where all the exits are shut out.
    poolState(state, exit.pool).discovery.sweptAt = 0;
  }
  state.health.urlPassedAt.delete(url);
  forgiveSince(state, timeOfDayAt(state, Math.max(passedAt, steady - 2 * state.setup.config.health.interval)));
  log(turn, undefined, `the health URL at ${new URL(url).host} fails through every exit, though exits work`, 'warn');
}

function noteReturn(turn: Turn, url: string, exits: Exit[]): void {
  const failingSince = turn.state.health.urlPassedAt.get(url);
  for (const exit of exits) {
    const { health } = exitState(turn.state, exit);
    if (!health.failingUrls.includes(url)) continue;
    Object.assign(health, { suspect: true, probeStartedAt: undefined });
    if (health.failures > 0) Object.assign(health, { failures: 0, failingSince });
  }
  log(turn, undefined, `the health URL at ${new URL(url).host} answers again`);
}
