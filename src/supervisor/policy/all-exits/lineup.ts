/** Every exit that is up serves, at its upstream's own weight. A slow address is still an address. */
import { isLive, leavingOf, type Exit } from '../../../cluster/topology/intent.ts';
import { MINUTE } from '../../../lib/units.ts';
import { USUAL_WEIGHT } from '../balancing/weights.ts';
import { setTiming } from '../health/round-trips.ts';
import { trafficOf } from '../health/traffic.ts';
import { setStatus } from '../placement/exits.ts';
import { exitsOf, exitState, settingsOf } from '../state.ts';
import { label, log, type Turn } from '../turn.ts';

export function lineUpMembers(turn: Turn, pool: string): void {
  const { state, steady } = turn;
  const exits = exitsOf(state, pool);
  const live = exits.filter(isLive);
  const selected = live.find((exit) => exit.selected);
  const holders = settingsOf(state, pool).distinct ? holdersAmong(live) : undefined;
  const heaviest = Math.max(...live.map(({ upstream }) => upstream.weight));
  const whyNot = (exit: Exit): string | undefined => {
    if (selected) return exit.selected ? undefined : `${selected.upstream.name} is selected`;
    const holder = exit.pinned ? exit : (holders?.get(exit.egress) ?? exit);
    return holder === exit ? undefined : `it comes out at the same address as ${label(holder)}`;
  };
  for (const exit of exits) exit.weight = 0;
  for (const exit of live) {
    const reason = whyNot(exit);
    if (reason && exit.phase.status === 'running') log(turn, pool, `${label(exit)} stands by: ${reason}`);
    if (!reason && exit.phase.status === 'standby') log(turn, pool, `${label(exit)} serves again`);
    if (reason || exit.phase.status === 'standby') setStatus(turn, exit, reason ? 'standby' : 'running');
    if (!reason) exit.weight = Math.max(1, Math.round((USUAL_WEIGHT * exit.upstream.weight) / heaviest));
    setTiming(turn, exit);
    const { traffic } = exitState(state, exit);
    if (traffic.slices.length > 0) traffic.lossRate = trafficOf(traffic, steady, MINUTE).lossRate;
  }
}

/** The exit that serves for each address. One that serves keeps its place when its twin comes back. */
function holdersAmong(live: Exit[]): Map<string | undefined, Exit> {
  const claim = (exit: Exit): number => (exit.pinned ? 3 : leavingOf(exit) ? 0 : exit.weight > 0 ? 2 : 1);
  const holders = new Map<string | undefined, Exit>();
  for (const exit of live) {
    const holder = holders.get(exit.egress);
    if (exit.egress && (!holder || claim(exit) > claim(holder))) holders.set(exit.egress, exit);
  }
  return holders;
}
