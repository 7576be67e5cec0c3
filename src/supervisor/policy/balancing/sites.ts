import type { Exit } from '../../../cluster/topology/intent.ts';
import { SECOND } from '../../../lib/units.ts';
import { hasLasted, vitalsOf } from '../state.ts';
import type { Turn } from '../turn.ts';

const RELEASE_EVERY_MS = 2 * SECOND;

/** Lets sites move off the exits that do not serve: each when it has been idle, and all at a deadline. */
export function moveSites(turn: Turn): void {
  const { state, now } = turn;
  const { config } = state.setup;
  for (const exit of state.intent.exits) {
    const vitals = vitalsOf(state, exit);
    const serves = exit.status === 'running' && !exit.hold;
    const overdue = hasLasted(
      vitals.timers,
      'not serving',
      !serves,
      now,
      Math.min(config.sites.deadline, exit.retired ? config.swap.drain / 2 : Infinity),
    );
    if ((config.pools[exit.pool]?.affinity ?? 'none') === 'none') vitals.sites = 0;
    else if (serves) vitals.sites = undefined;
    if (serves || vitals.sites === 0 || vitals.readAt === 0 || now - vitals.sitesAskedAt < RELEASE_EVERY_MS) continue;
    // The gateway sends a dead exit's sites elsewhere by itself. Until the uplink is cleared of blame, they may yet come back.
    if (exit.status === 'down' && !vitals.failedAlone && !exit.retired) continue;
    vitals.sitesAskedAt = now;
    turn.effects.push({
      type: 'releaseSites',
      exit,
      idleMs: overdue || mustLeaveAtOnce(turn, exit) ? 0 : config.sites.idle,
    });
  }
}

function mustLeaveAtOnce({ state }: Turn, exit: Exit): boolean {
  const ban = state.overrides.bans.get(exit.upstream.id);
  return exit.status === 'down' || (ban !== undefined && ban.until === undefined);
}
