/** The one place where the supervisor overrules HAProxy on whether an exit is up. The gateway's own ejections are heard here too. */
import { isDown, isLive, type Exit } from '../../../cluster/topology/intent.ts';
import { exitById, exitState, hasAllExits, poolState } from '../state.ts';
import { label, log, type Turn } from '../turn.ts';
import { recallPool } from './uplink.ts';

/** The gateway ejects within a second, on short limits. The full probe that follows decides whether the exit is down. */
export function takeGatewayReports(turn: Turn): void {
  const { state, steady } = turn;
  for (const report of state.health.gatewayReports.splice(0)) {
    turn.attended = undefined;
    for (const id of report.type === 'silent' ? report.exits : [report.exit]) {
      const exit = exitById(state, id);
      if (!exit || (isDown(exit) && report.type !== 'restored')) continue;
      const { health } = exitState(state, exit);
      if (report.type === 'silent' && hasAllExits(state, exit.pool)) {
        poolState(state, exit.pool).allExits.silentAt = steady;
      } else if (report.type === 'silent') {
        Object.assign(health, { silentAt: steady, suspect: true });
      } else if (report.type === 'ejected') {
        Object.assign(health, { balancerDown: true, suspect: true, ejection: { at: steady, reason: report.reason } });
        log(turn, exit.pool, `${label(exit)} takes no new connections: it left some unanswered, and ${report.reason}`);
      } else {
        if (!isDown(exit) && health.ejection)
          log(turn, exit.pool, `${label(exit)} was only slow, and takes connections again`);
        Object.assign(health, {
          balancerDown: false,
          suspect: isDown(exit) && hasAllExits(state, exit.pool),
          ejection: undefined,
        });
        if (report.bySite && !health.isForger) Object.assign(health, { carriedAt: steady, failedAlone: false });
        recallPool(state, exit, 'probe');
        state.uplink.answeredAt = steady;
      }
    }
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
  // Nothing else brings back one that HAProxy does not check.
  const isCleared = exit.unchecked ? !health.ejection : health.probedAt >= load.readAt && !health.suspect;
  const wronglyDown = health.balancerDown && isCleared;
  if (up === false && (isNews || wronglyUp)) write('down');
  else if (vouchesFor(turn, exit) || (up && (isNews || wronglyDown))) write('up');
}

/** A speed test can fill a link until HAProxy's checks time out, so their count of failures is restarted before it ejects the exit. */
function vouchesFor({ state, steady }: Turn, exit: Exit): boolean {
  const test = state.health.speedTest;
  if (test?.exit !== exit.id || !isLive(exit) || steady - test.vouchedAt < state.setup.config.health.timeout)
    return false;
  test.vouchedAt = steady;
  return true;
}
