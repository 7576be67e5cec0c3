/** What must hold after every turn. The counts are the world's own, and not the policy's. */
import { DAY, HOUR, MINUTE } from '../../../src/lib/units.ts';
import { WINDOW } from '../../../src/supervisor/policy/health/record.ts';
import { isLive } from '../../../src/cluster/topology/intent.ts';

/** A check's interval and three time-outs, a search's longest pause, and a few lost effects. */
const LONGEST_GAP_MS = 6 * MINUTE;
const FORCED = ['unlisted', 'outdated', 'twin', 'operator'];

export function watchInvariants(world) {
  const check = (holds, invariant) => {
    if (holds) return;
    const story = world.told(world.now - 10 * MINUTE).slice(-2000);
    const exits = world.exits.map(
      ({ id, pool, phase, upstream }) =>
        `${id} ${pool} ${phase.status} ${JSON.stringify(world.servers.get(upstream.id))}`,
    );
    throw new Error(`Broken at ${new Date(world.now).toISOString()}: ${invariant}\n${exits.join('\n')}\n${story}`);
  };
  world.watchers.push(...[minimum, budgets, service, bounds].map((watcher) => watcher(world, check)));
  return world;
}

function minimum(world, check) {
  const live = () => new Map(world.exits.filter(isLive).map(({ id, phase }) => [id, phase]));
  let wasLive = live();
  return (effects) => {
    const { exits, state } = world;
    const ordered = effects.some(({ message }) => message?.startsWith("an operator's choice"));
    for (const exit of exits) {
      const forced = ordered || FORCED.includes(wasLive.get(exit.id)?.leaving?.kind);
      if (!wasLive.has(exit.id) || exit.phase.status !== 'draining' || forced) continue;
      const left = exits.filter((each) => each.pool === exit.pool && isLive(each)).length;
      check(left >= state.setup.config.pools[exit.pool].exits.min, 'no optional action goes below the minimum');
    }
    wasLive = live();
  };
}

function budgets(world, check) {
  const swaps = [];
  const bytesByDay = new Map();
  let scouted = [];
  return (effects) => {
    const { now, state } = world;
    const { swap, scout, speedTest } = state.setup.config;
    for (const effect of effects) {
      if (
        /^starting .* as (its score|its core has used|a server of tier|the pool keeps to|\S+ has proved)/.test(
          effect.message ?? '',
        )
      ) {
        check(now - (swaps.at(-1) ?? 0) >= swap.cooldown, 'optional swaps keep their cooldown');
        swaps.push(now);
        check(now - (swaps.at(-1 - swap.perHour) ?? 0) >= HOUR, 'optional swaps keep their hourly limit');
      } else if (effect.type === 'scout' && !state.discovery.batch.urgent) {
        scouted = [...scouted.filter((at) => now - at < HOUR), ...effect.candidates.map(() => now)];
        check(scouted.length <= scout.perHour, 'background scouting keeps its budget');
      } else if (effect.type === 'speedTest') {
        const day = Math.floor(now / DAY);
        const { bytes = 0 } = world.effects.findLast(({ type }) => type === 'speedTest');
        bytesByDay.set(day, (bytesByDay.get(day) ?? 0) + bytes);
        check(bytesByDay.get(day) <= speedTest.dailyBudget, 'speed tests keep their budget');
      }
    }
  };
}

function service(world, check) {
  const servedAt = new Map();
  const works = (server) => world.reaches(server) && !server.crashing && !server.failsAsExit;
  return () => {
    for (const { name } of world.state.intent.pools) {
      const exits = world.exits.filter((exit) => exit.pool === name);
      const serving = exits.filter(({ weight }) => weight > 0);
      check(serving.length > 0 || !exits.some(isLive), 'a pool with a live exit has one that serves');
      check(serving.every(isLive), 'only live exits have weight');
      const served = serving.some(({ upstream }) => works(world.servers.get(upstream.id)));
      const usable = (server) => works(server) && !world.state.overrides.bans.has(server.id);
      if (served || !servedAt.has(name) || !world.listed.some(usable)) servedAt.set(name, world.now);
      check(world.now - servedAt.get(name) <= LONGEST_GAP_MS, 'a pool soon finds a server that works');
    }
  };
}

function bounds(world, check) {
  let lookedAt = 0;
  return () => {
    const { state, exits, now, servers } = world;
    const slots = Object.values(state.setup.config.pools).reduce((sum, { exits }) => sum + 3 * exits.max + 2, 0);
    check(state.intent.slots.length <= slots, 'slots are bounded');
    check(state.byExit.size <= exits.length, "an exit's state goes with it");
    if (now - lookedAt < HOUR) return;
    lookedAt = now;
    check(new Set(exits.map(({ slot }) => slot)).size === exits.length, 'no two exits share a slot');
    check(state.placement.failovers.length <= 500, 'the failover history is bounded');
    check(
      state.discovery.backgroundBatches.length <= 360 * state.intent.pools.length,
      'the scouting history is bounded',
    );
    check(state.health.records.size <= servers.size * state.intent.pools.length, 'records are bounded');
    for (const { samples } of state.health.records.values()) check(samples.length <= WINDOW, 'windows are bounded');
    for (const { history } of state.health.speeds.values())
      check(history.at(-1).at - history[0].at <= DAY, 'speed history is a day long');
    for (const exit of exits)
      check(
        exit.phase.status !== 'starting' || now - state.intent.clockSkew - exit.since < 10 * MINUTE,
        'no exit is stuck starting',
      );
  };
}
