/** Changes to a running cluster that must cut nothing, whichever runtime runs it. */
import { expect, onTestFinished, test } from 'vitest';
import { LAB_HOST, newConnections, slowDownload, startCluster, startLab } from '../lab/index.js';
import { QUICK_CHECKS } from '../cluster/shared.js';

export const numberOf = ({ name }) => Number(/\d+$/.exec(name)[0]);
export const serving = async (cluster) =>
  (await cluster.nodes()).filter(({ pool, status }) => pool === 'default' && status === 'running');

/** Two exits from a subscription of four, whose links are `world.links`. */
export async function startSupervised(world, runtime) {
  const lab = (world.lab = await startLab({ upstreams: ['trojan', 'vless', 'shadowsocks', 'trojan'] }));
  world.links = lab.links();
  lab.origin.routes.set('/list', (_, response) => response.end(world.links.join('\n')));
  world.profile = {
    ...structuredClone(QUICK_CHECKS),
    admin: { hosts: 'panel.test' },
    upstreams: undefined,
    subscriptions: [{ url: lab.origin.url('/list', LAB_HOST), refresh: '1s' }],
    pools: { default: { exits: { min: 2, max: 3 }, objective: 'alive' } },
    swap: { perHour: 0 },
  };
  world.cluster = await startCluster(lab, { runtime, profile: world.profile, exits: 2 });
}

export async function settled(cluster, count = 2) {
  await cluster.until(async () => {
    const nodes = (await cluster.nodes()).filter(({ pool }) => pool === 'default');
    return nodes.length === count && nodes.every(({ status }) => status === 'running');
  });
  return serving(cluster);
}

export async function ask(cluster, method, path, body) {
  const answer = await cluster.api(method, path, body);
  expect(answer.status, JSON.stringify(answer.body)).toBe(200);
  return answer.body;
}

/** Runs `change` while every exit holds a download and new connections keep coming. */
export async function undisturbed({ lab, cluster }, change) {
  const exits = await serving(cluster);
  const downloads = [];
  const connections = newConnections(lab, cluster.socks);
  const finish = () => Promise.all(downloads.map((download) => download.finish()));
  onTestFinished(() => Promise.all([finish(), connections.stop()]));
  await cluster.until(async () => {
    downloads.push(await slowDownload(lab, cluster.socks));
    return exits.every((exit) => downloads.some(({ carrier }) => carrier === numberOf(exit)));
  });
  await change({ exits, connections });
  await connections.next(10);
  expect(await finish()).toEqual(downloads.map(() => 'whole'));
  expect(await connections.stop(), await cluster.log()).toEqual([]);
}

/** Waits until these exits have drained for longer than an idle one would be kept. */
async function expectDraining({ lab, cluster }, exits) {
  const fetched = lab.origin.hits('/list');
  await cluster.until(() => lab.origin.hits('/list') >= fetched + 3);
  const nodes = await cluster.nodes();
  for (const { id } of exits) {
    const node = nodes.find((each) => each.id === id);
    expect(node).toMatchObject({ status: 'draining', weight: 0 });
    expect(node.connections).toBeGreaterThan(0);
  }
}

async function swapAway(world, exit, connections) {
  const { failover } = await ask(world.cluster, 'POST', `/api/failover/force/${exit.id}`);
  expect(failover).toMatchObject({ from: { exit: exit.id }, outcome: 'done' });
  expect(await connections.next(10)).not.toContain(numberOf(exit));
  await expectDraining(world, [exit]);
  await ask(world.cluster, 'POST', `/api/nodes/unban/${exit.upstream_id}`);
}

async function reload({ cluster, profile }) {
  await cluster.writeProfile(profile);
  await ask(cluster, 'POST', '/api/reload');
}

const workerOf = async (cluster) => /pid = <\/b> *(\d+)/.exec((await cluster.admin('/haproxy')).text)[1];

export function supervisionSuite(world) {
  test('a forced swap cuts nothing, and the old exit stops once its download ends', async () => {
    await undisturbed(world, ({ exits, connections }) => swapAway(world, exits[0], connections));
    await settled(world.cluster);
    const slots = (await world.cluster.nodes()).map(({ slot }) => slot).sort();
    const cores = async () => Object.keys(await world.cluster.processes()).filter((name) => name.startsWith('exit-'));
    await expect.poll(async () => (await cores()).sort(), { timeout: 30_000 }).toEqual(slots);
  });

  test('a scale-down cuts nothing', async () => {
    const { cluster } = world;
    await ask(cluster, 'POST', '/api/load-balancer/scale-up/default');
    await settled(cluster, 3);
    await undisturbed(world, async () => {
      await ask(cluster, 'POST', '/api/load-balancer/scale-down/default');
      const draining = (await cluster.nodes()).filter(({ status }) => status === 'draining');
      expect(draining).toHaveLength(1);
      await expectDraining(world, draining);
    });
    await settled(cluster);
  });

  test('a refresh that renames every server restarts nothing', async () => {
    const { cluster } = world;
    await undisturbed(world, async ({ exits }) => {
      const before = await cluster.processes();
      world.links = world.links.map((link) => link.replace('#up-', '#renamed-')).reverse();
      await cluster.until(async () => (await cluster.nodes()).every(({ name }) => name.startsWith('renamed-')));
      expect((await cluster.nodes()).map(({ id }) => id)).toEqual(exits.map(({ id }) => id));
      const after = await cluster.processes();
      for (const name of ['gateway', 'haproxy', ...exits.map(({ slot }) => slot)])
        expect(after[name]).toBe(before[name]);
    });
  });

  test("a reload of HAProxy cuts nothing, nor does a swap of an exit that only the old worker's download holds", async () => {
    const { cluster, profile } = world;
    await undisturbed(world, async ({ exits, connections }) => {
      const worker = await workerOf(cluster);
      profile.pools.default.strategy = 'round_robin';
      profile.pools.second = { exits: 1 };
      await reload(world);
      expect(await workerOf(cluster)).not.toBe(worker);
      await cluster.until(async () =>
        (await cluster.nodes()).some(({ pool, status }) => pool === 'second' && status === 'running'),
      );
      await swapAway(world, exits[0], connections);
    });
    await settled(cluster);
  });

  test('a reload with another health URL cuts nothing', async () => {
    const { lab, cluster, profile } = world;
    await undisturbed(world, async ({ exits }) => {
      // Another host, which each exit has to be started afresh to reach.
      profile.health.url = lab.origin.url('/status/204', 'health.lab.test');
      delete profile.pools.second;
      await reload(world);
      await cluster.until(async () => {
        const now = await serving(cluster);
        return now.length === 2 && now.every(({ id }) => !exits.some((old) => old.id === id));
      });
      expect((await serving(cluster)).map(numberOf).sort()).toEqual(exits.map(numberOf).sort());
      await expectDraining(world, exits);
    });
    await settled(cluster);
    expect(lab.origin.hits('/status/204')).toBeGreaterThan(0);
  });
}
