import type { Exit } from '../../../cluster/topology/intent.ts';
import { HOUR } from '../../../lib/units.ts';
import { dismissExit } from '../placement/exits.ts';
import { reviewMembers, settingsOf } from '../state.ts';
import { label, log, type Turn } from '../turn.ts';
import { followPins } from './pins.ts';
import { exitsKey } from './pool-override.ts';

/** An upstream that an operator drained or swapped away is not chosen again for this long. */
export const SET_ASIDE_MS = HOUR;

/** Makes the intent obey what operators have asked for. */
export function followOverrides(turn: Turn): void {
  const { state, now } = turn;
  const { bans, holds, pools } = state.overrides;
  for (const [id, { until = Infinity }] of bans) if (until <= now) bans.delete(id);
  if (holds.size > 0) reviewMembers(state);
  for (const exit of bans.size + holds.size > 0 ? [...state.intent.exits] : []) {
    followHold(turn, exit);
    const ban = bans.get(exit.upstream.id);
    if (ban && ban.until === undefined) dismissExit(turn, exit, 'an operator banned its upstream');
  }
  holds.clear();
  for (const pool of state.intent.pools) {
    const settings = settingsOf(state, pool.name);
    const override = pools.get(pool.name);
    // An edit of the profile is a later choice than the override.
    if (override?.strategy && override.insteadOf?.strategy !== settings.strategy) {
      override.strategy = undefined;
      log(turn, pool.name, `the profile's new strategy, ${settings.strategy}, replaces the one that an operator set`);
    }
    if (override && override.insteadOf?.exits !== exitsKey(settings.exits))
      override.atLeast = override.atMost = undefined;
    pool.strategy = override?.strategy ?? settings.strategy;
    followPins(turn, pool.name);
  }
}

function followHold(turn: Turn, exit: Exit): void {
  const operatorSet = turn.state.overrides.holds.get(exit.id);
  if (!operatorSet) return;
  exit.hold = operatorSet === 'ready' ? undefined : operatorSet;
  log(
    turn,
    exit.pool,
    `${label(exit)} ${exit.hold ? 'takes no new connections' : 'may serve again'}: an operator set it to ${operatorSet} on HAProxy's page`,
  );
}

/** Drains an exit at an operator's wish, and keeps its upstream from being chosen again at once. */
export function setAside(turn: Turn, exit: Exit, reason: string): void {
  const { state, now } = turn;
  const { id, name } = exit.upstream;
  if (!state.overrides.bans.has(id)) state.overrides.bans.set(id, { name, at: now, until: now + SET_ASIDE_MS });
  dismissExit(turn, exit, reason);
}
