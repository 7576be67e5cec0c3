/** The one place where the supervisor overrules HAProxy on whether an exit is up. The gateway's own ejections are heard here too. */
import { isDown, isLive, type Exit } from '../../../cluster/topology/intent.ts';
import { healthOf } from '../../../cluster/topology/topology.ts';
import { exitById, exitState } from '../state.ts';
import { label, log, type Turn } from '../turn.ts';

/** The gateway ejects within a second, on short limits. The full probe that follows decides whether the exit is down. */
export function takeGatewayReports(turn: Turn): void {
  for (const report of turn.state.health.gatewayReports.splice(0)) {
    const exit = exitById(turn.state, report.exit);
    if (!exit || isDown(exit)) continue;
    const ejected = report.type === 'ejected';
    Object.assign(exitState(turn.state, exit).health, { balancerDown: ejected, suspect: ejected });
    const news = ejected
      ? `takes no new connections: it left some unanswered, and a probe failed (${report.reason})`
      : 'was only slow, and takes connections again';
    log(turn, exit.pool, `${label(exit)} ${news}`);
  }
}

/** Writes a verdict that is news, and an old one again whenever HAProxy's checks have come to differ. */
export function writeHealth(turn: Turn, exit: Exit, up: boolean | undefined, isNews: boolean): void {
  const { health, load } = exitState(turn.state, exit);
  const write = (wanted: 'up' | 'down'): void => {
    health.balancerDown = wanted === 'down';
    turn.effects.push({ type: 'setHealth', exit, health: wanted });
  };
  // An exit can pass HAProxy's one check and still be of no use.
  const wronglyUp = !health.balancerDown && load.readAt === turn.steady;
  const wronglyDown = health.balancerDown && health.probedAt >= load.readAt && !health.suspect;
  // HAProxy would only take it down again.
  const failsCheck = health.failingUrls.includes(healthOf(turn.state.setup.config, exit.pool).url);
  if (up === false && (isNews || wronglyUp)) write('down');
  else if (vouchesFor(turn, exit) || (up && !failsCheck && (isNews || wronglyDown))) write('up');
}

/** A speed test can fill a link until HAProxy's checks time out, so their count of failures is restarted before it ejects the exit. */
function vouchesFor({ state, steady }: Turn, exit: Exit): boolean {
  const test = state.health.speedTest;
  if (test?.exit !== exit.id || !isLive(exit) || steady - test.vouchedAt < state.setup.config.health.timeout)
    return false;
  test.vouchedAt = steady;
  return true;
}
