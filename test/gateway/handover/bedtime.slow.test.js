import { expect, test } from 'vitest';
import { until } from '../../lab/index.js';
import { useCluster } from './rig.js';

const RULES = '/api/load-balancer/rules';
const world = useCluster(() => ({}), { upstreams: 1 });

test("a timed rule ends a retired gateway's connections too", async () => {
  const [kid, mum] = [await world.echo(await world.addUser('kid')), await world.echo(await world.addUser('mum'))];
  const condition = { user: 'kid' };
  const lift = await world.api('POST', RULES, { name: 'more', condition, action: { lift: true } });
  await world.api('POST', RULES, {
    name: 'bed',
    condition: { ...condition, time_range: ['00:00-12:00', '12:00-00:00'] },
    action: 'reject',
  });
  await world.replace();
  await kid.bounce();
  await world.api('DELETE', `${RULES}/${lift.id}`);
  await until(kid.isCut);
  await expect(mum.bounce()).resolves.toBeUndefined();
});
