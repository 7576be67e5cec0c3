import type { Exit } from '../../../cluster/topology/intent.ts';
import { healthOf } from '../../../cluster/topology/topology.ts';
import { setAside } from '../operator/overrides.ts';
import { drainExit, removeExit, setStatus, settleFailover, whyReplaced } from '../placement/exits.ts';
import { mayStayOutdated, postponeRenewal } from '../placement/follow-setup.ts';
import { wantsReplacing } from '../placement/replace.ts';
import { exitById, exitsOf, isLive, recordToChange, vitalsOf, type Vitals } from '../state.ts';
import { label, tell, type Turn } from '../turn.ts';
import { quarantine } from './record.ts';
import { neighboursOf } from './suspicion.ts';
import { mayQuarantine } from './uplink.ts';

const CRASH_LOOP = 3;

/** Moves exits between starting, alive and dead, by what probes and processes show. */
export function judgeExits(turn: Turn): void {
  tellGatewayNews(turn);
  const all = [...turn.state.intent.exits];
  // Old exits first: one that has recovered calls off its replacement.
  for (const exit of all) if (exit.status !== 'starting') judgeOld(turn, exit, vitalsOf(turn.state, exit));
  for (const exit of all) if (exit.status === 'starting') judgeNew(turn, exit, vitalsOf(turn.state, exit));
}

/** The gateway ejects within a second, on short limits. The full probe that follows decides whether the exit is down. */
function tellGatewayNews(turn: Turn): void {
  for (const report of turn.state.gatewayNews.splice(0)) {
    const exit = exitById(turn.state, report.exit);
    if (!exit || exit.status === 'down') continue;
    const ejected = report.type === 'ejected';
    Object.assign(vitalsOf(turn.state, exit), { balancerDown: ejected, doubted: ejected });
    const news = ejected
      ? `takes no new connections: it left some unanswered, and a probe failed (${report.reason})`
      : 'was only slow, and takes connections again';
    tell(turn, exit.pool, `${label(exit)} ${news}`);
  }
}

function judgeOld(turn: Turn, exit: Exit, vitals: Vitals): void {
  const fault = faultOf(vitals, vitals.balancerDown ? 1 : 2);
  if (exit.status !== 'down' && fault) return markDown(turn, exit, fault);
  // An exit can pass HAProxy's one check and still be of no use.
  if (fault && !vitals.balancerDown && vitals.readAt === turn.now)
    turn.effects.push({ type: 'setHealth', exit, health: 'down' });
  if (fault || vitals.passes === 0) return;
  if (exit.status === 'down') {
    setStatus(turn, exit, exit.retired ? 'draining' : 'running');
    tell(turn, exit.pool, `${label(exit)} answers again`);
    vitals.recoveredAt = turn.now;
    markUp(turn, exit, vitals);
  } else if (vitals.balancerDown && vitals.probedAt >= vitals.readAt && !vitals.doubted) {
    markUp(turn, exit, vitals);
  }
}

function judgeNew(turn: Turn, exit: Exit, vitals: Vitals): void {
  const old = exitById(turn.state, exit.replaces);
  const fault = faultOf(vitals, 2);
  if (old && !wantsReplacing(old)) {
    removeExit(turn, exit, `${label(old)} needs no replacement after all`);
  } else if (fault && old?.leaving?.kind === 'outdated' && mayStayOutdated(old, exit)) {
    settleFailover(turn, exit, 'rolled back');
    removeExit(turn, exit, `it failed its trial (${fault})`);
    postponeRenewal(turn, old);
  } else if (fault && old && old.leaving?.kind !== 'outdated') {
    if (mayQuarantine(turn.state, turn.now))
      quarantine(recordToChange(turn.state, exit.pool, exit.upstream.id), turn.now);
    // An optional swap gets one try for each place in its budget.
    if (old.leaving?.kind === 'optional') old.leaving = undefined;
    settleFailover(turn, exit, 'rolled back');
    removeExit(turn, exit, `it failed its trial (${fault}), so ${label(old)} stays`);
  } else if (fault || vitals.passes > 0) {
    exit.replaces = undefined;
    if (fault) markDown(turn, exit, fault);
    else admit(turn, exit, vitals);
    settleFailover(turn, exit, 'done');
    if (old?.leaving?.kind === 'operator') setAside(turn, old);
    if (old && isStillNeeded(turn, old)) old.leaving = undefined;
    else if (old) drainExit(turn, old, `${label(exit)} takes over, as ${whyReplaced(old)}`);
  }
}

/** Another exit may have died during an optional swap or a rotation, and then the pool cannot spare this one. */
function isStillNeeded({ state }: Turn, old: Exit): boolean {
  const others = exitsOf(state, old.pool).filter((exit) => exit !== old && isLive(exit));
  const min = state.setup.config.pools[old.pool]?.exits.min ?? 0;
  return (old.leaving?.kind === 'optional' || old.leaving?.kind === 'rotation') && isLive(old) && others.length < min;
}

function faultOf({ process, failures, error, stall }: Vitals, failuresNeeded: number): string | undefined {
  if (process.crashes >= CRASH_LOOP) return 'its core keeps crashing';
  if (stall === 'confirmed') return 'it answers small requests, but downloads through it stall';
  return failures >= failuresNeeded ? `the health check failed: ${error}` : undefined;
}

function admit(turn: Turn, exit: Exit, vitals: Vitals): void {
  setStatus(turn, exit, 'running');
  tell(turn, exit.pool, `${label(exit)} passed its health check and is in service`);
  markUp(turn, exit, vitals);
}

function markUp(turn: Turn, exit: Exit, vitals: Vitals): void {
  if (vitals.failingUrls.includes(healthOf(turn.state.setup.config, exit.pool).url)) return;
  vitals.balancerDown = false;
  turn.effects.push({ type: 'setHealth', exit, health: 'up' });
}

function markDown(turn: Turn, exit: Exit, fault: string): void {
  setStatus(turn, exit, 'down');
  vitalsOf(turn.state, exit).passes = 0;
  // Servers often die together, and an answer from a neighbour clears the uplink of blame.
  for (const neighbour of neighboursOf(turn.state, exit)) neighbour.doubted = true;
  tell(turn, exit.pool, `${label(exit)} is down: ${fault}`, 'warn');
  turn.effects.push({ type: 'setHealth', exit, health: 'down' });
}
