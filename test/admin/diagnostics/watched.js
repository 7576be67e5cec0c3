import { Monitor } from '../../../src/admin/diagnostics/monitor.ts';
import { verdictOf } from '../../../src/admin/diagnostics/alerts/verdict.ts';

/** Has the real `Monitor` look at a simulated world after each turn, as the supervisor does. */
export function watched(world) {
  Object.assign(world, { monitor: new Monitor(), news: [] });
  world.watchers.push(() =>
    world.news.push(...world.monitor.look(world.state, world.storeTrouble, world.now, world.now)),
  );
  /** What was fired and cleared since the last call. */
  world.heard = () =>
    world.news.splice(0).map(({ status, alert }) => `${status === 'firing' ? '+' : '-'}${alert.kind}`);
  world.verdict = () => verdictOf(world.state, world.monitor, world.now);
  return world;
}
