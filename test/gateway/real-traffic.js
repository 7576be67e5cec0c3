/** Faults that only real connections show, whichever runtime runs the cluster. Routine checks are too rare to help. */
import { expect, onTestFinished, test } from 'vitest';
import { carrier, startCluster, startLab } from '../lab/index.js';
import { numberOf } from '../supervisor/supervision.js';
import { failuresDuring } from './failover.js';

/** Round robin makes sure that some of any few new sites meet a dead exit. */
export const PROFILE = {
  health: { interval: '1h' },
  pools: { default: { exits: 2, affinity: 'site', strategy: 'round_robin' } },
  swap: { perHour: 0 },
};

export async function startWithSpares(world, runtime) {
  world.lab = await startLab({ upstreams: 8, faults: true });
  world.cluster = await startCluster(world.lab, { runtime, profile: PROFILE, exits: 2 });
}

let sites = 0;

/** A site that has been visited, and so keeps an exit: `{ host, home, visit }`. */
export async function visitedSite({ lab, cluster }, urlOf = lab.origin.tlsUrl) {
  const host = `visited${++sites}.test`;
  const visit = () => carrier(cluster.socks, urlOf('/who', host), { timeoutMs: 25_000 });
  return { host, visit, home: await cluster.until(visit) };
}

/** The numbers of the upstreams in service, once the pool is whole and none of `gone` is among them. */
export function serving({ cluster }, gone = []) {
  return cluster.until(
    async () => {
      const nodes = (await cluster.nodes()).filter(({ status }) => status === 'running');
      return nodes.length === 2 && !nodes.some((node) => gone.includes(numberOf(node))) && nodes.map(numberOf);
    },
    { timeoutMs: 60_000 },
  );
}

export function faultOf({ lab }, number) {
  const { fault } = lab.upstreams[number - 1];
  onTestFinished(fault.heal);
  return fault;
}

export function realTrafficSuite(world, deaths) {
  test.each(['drop', 'reset'])('a site that meets its exit with a %s moves, and fails no connection', async (how) => {
    const before = await serving(world);
    const { host, home, visit } = await visitedSite(world);
    world.lab.origin.shutOut(host, [home], how);
    const [other] = before.filter((number) => number !== home);
    expect(await Promise.all([visit(), visit(), visit()])).toEqual([other, other, other]);
    expect(await visit()).toBe(other);
    expect(await serving(world)).toEqual(before);
  });

  test.each(deaths)('no unanswered connection fails when the whole pool dies by %s', async (how) => {
    const dying = await serving(world);
    const faults = dying.map((number) => faultOf(world, number));
    const failures = await failuresDuring(world, () => faults.forEach((fault) => fault[how]()));
    expect(failures, await world.cluster.log()).toEqual([]);
    await serving(world, dying);
  });

  test('nor when a server dies while the health URL is down', async () => {
    const [dying, survivor] = await serving(world);
    // In turn, since the origin stalls while it issues many certificates.
    const visited = [];
    while (visited.length < 8) visited.push(await visitedSite(world));
    world.lab.origin.healthStatus = 503;
    onTestFinished(() => (world.lab.origin.healthStatus = 204));
    faultOf(world, dying).drop();
    const carriers = await Promise.all(visited.map(({ visit }) => visit()));
    expect(carriers, await world.cluster.log()).not.toContain(undefined);
    await world.cluster.until(async () => {
      await visitedSite(world);
      return !(await world.cluster.nodes()).some((node) => numberOf(node) === dying && node.status === 'running');
    });
    expect(await serving(world, [dying]), await world.cluster.log()).toContain(survivor);
  });
}
