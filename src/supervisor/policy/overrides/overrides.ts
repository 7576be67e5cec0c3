import { isRetired, leavingOf, type Exit } from '../../../cluster/topology/intent.ts';
import { HOUR } from '../../../lib/units.ts';
import { drainExit, startExit } from '../placement/exits.ts';
import { exitsOf, settingsOf, type State } from '../state.ts';
import { label, log, type Turn } from '../turn.ts';

/** An upstream that an operator drained or swapped away is not chosen again for this long. */
export const SET_ASIDE_MS = HOUR;

/** Makes the intent obey what operators have asked for. */
export function followOverrides(turn: Turn): void {
  const { state, now } = turn;
  const { bans, pools } = state.overrides;
  for (const [id, { until = Infinity }] of bans) if (until <= now) bans.delete(id);
  for (const exit of [...state.intent.exits]) {
    followHold(turn, exit);
    const ban = bans.get(exit.upstream.id);
    if (ban && ban.until === undefined) drainExit(turn, exit, 'an operator banned its upstream');
  }
  state.overrides.holds.clear();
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
    followPins(turn, pool.name, override?.pins ?? []);
  }
}

export function exitsKey({ min, max }: { min: number; max: number }): string {
  return `${min}-${max}`;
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

function followPins(turn: Turn, pool: string, pins: string[]): void {
  const exits = exitsOf(turn.state, pool).filter((exit) => !isRetired(exit));
  for (const exit of exits) exit.pinned = (pins.includes(exit.upstream.id) && !leavingOf(exit)) || undefined;
  for (const id of pins) {
    if (exits.some((exit) => exit.upstream.id === id) || !turn.state.setup.candidates.has(id)) continue;
    const candidate = turn.state.setup.members.get(pool)?.find(({ upstream }) => upstream.id === id);
    const exit = candidate && startExit(turn, pool, candidate, { reason: 'an operator pinned it' });
    if (exit) exit.pinned = true;
  }
}

export function setAside({ state, now }: Turn, { upstream: { id, name }, pool }: Exit): void {
  if (!state.overrides.bans.has(id)) state.overrides.bans.set(id, { name, at: now, until: now + SET_ASIDE_MS });
  unpin(state, id, pool);
}

export function unpin(state: State, id: string, onlyIn?: string): void {
  for (const [pool, override] of state.overrides.pools) {
    if (onlyIn === undefined || pool === onlyIn) override.pins = override.pins?.filter((each) => each !== id);
  }
}
