/** The one place that decides whether an exit is up. A new kind of evidence is a field of `ExitHealth`, and a rule in `verdictOn`. */
import { isDown, isStarting, predecessorOf, type Exit } from '../../../cluster/topology/intent.ts';
import { setStatus } from '../placement/exits.ts';
import { abandonTrial, takeOver } from '../placement/trial.ts';
import { exitById, exitState } from '../state.ts';
import { label, log, type Turn } from '../turn.ts';
import { takeGatewayReports, writeHealth } from './balancer.ts';
import type { ExitHealth } from './state.ts';
import { neighboursOf } from './suspicion.ts';

const CRASH_LOOP = 3;

export function judgeExits(turn: Turn): void {
  takeGatewayReports(turn);
  const { exits } = turn.state.intent;
  // Old exits first: one that has recovered calls off its replacement.
  for (const exit of [...exits.filter((each) => !isStarting(each)), ...exits.filter(isStarting)]) {
    const verdict = verdictOn(exit, exitState(turn.state, exit).health);
    const onTrial = isStarting(exit);
    if (onTrial && abandonTrial(turn, exit, verdict?.fault)) continue;
    const predecessor = exitById(turn.state, predecessorOf(exit));
    const isNews = verdict !== undefined && (onTrial || isDown(exit) === verdict.up);
    if (isNews && verdict.up) markUp(turn, exit);
    if (isNews && !verdict.up) markDown(turn, exit, verdict.fault);
    if (isNews && onTrial) takeOver(turn, exit, predecessor);
    writeHealth(turn, exit, verdict?.up, isNews);
  }
}

type Verdict = { up: true; fault?: undefined } | { up: false; fault: string };

/** The first rule that applies wins. Gives undefined while the evidence is too thin to change anything. */
function verdictOn(
  exit: Exit,
  { process, stall, balancerDown, failures, passes, error }: ExitHealth,
): Verdict | undefined {
  if (process.crashes >= CRASH_LOOP) return { up: false, fault: 'its core keeps crashing' };
  if (stall === 'confirmed') return { up: false, fault: 'it answers small requests, but downloads through it stall' };
  // HAProxy's checks count as one failure, except of a core that may not have been listening yet.
  if (failures >= (balancerDown && !isStarting(exit) ? 1 : 2))
    return { up: false, fault: `the health check failed: ${error}` };
  return passes > 0 ? { up: true } : undefined;
}

function markUp(turn: Turn, exit: Exit): void {
  const news = isDown(exit) ? 'answers again' : 'passed its health check and is in service';
  if (isDown(exit)) exitState(turn.state, exit).health.recoveredAt = turn.steady;
  setStatus(turn, exit, 'running');
  log(turn, exit.pool, `${label(exit)} ${news}`);
}

function markDown(turn: Turn, exit: Exit, fault: string): void {
  setStatus(turn, exit, 'down');
  exitState(turn.state, exit).health.passes = 0;
  // Servers often die together, and an answer from a neighbour clears the uplink of blame.
  for (const { health } of neighboursOf(turn.state, exit)) health.suspect = true;
  log(turn, exit.pool, `${label(exit)} is down: ${fault}`, 'warn');
}
