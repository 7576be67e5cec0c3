import { appendFile, readFile, writeFile } from 'node:fs/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { parse, stringify } from 'yaml';
import {
  ask,
  numberOf,
  serving,
  settled,
  startSupervised,
  supervisionSuite,
  undisturbed,
} from '../../supervisor/supervision.js';
import { carrier, docker } from '../../lab/index.js';

const world = {};
beforeAll(() => startSupervised(world, 'compose'));
afterAll(() => world.lab.close());

/** What changes when a container that carries traffic is restarted or recreated. */
async function carriers(exits) {
  const containers = await world.cluster.containers();
  const names = ['gateway', 'haproxy', ...exits.map(({ slot }) => slot)];
  return names.map((name) => `${name} ${containers[name].Id} ${containers[name].State.StartedAt}`);
}

async function expectUpToChangeNothing({ exits }) {
  const { cluster } = world;
  const before = await carriers(exits);
  await cluster.compose('up', '--detach');
  const wanted = ['gateway', 'haproxy', 'redis', 'supervisor', ...exits.map(({ slot }) => slot)].sort();
  await expect.poll(async () => Object.keys(await cluster.processes()).sort(), { timeout: 30_000 }).toEqual(wanted);
  expect(await carriers(exits)).toEqual(before);
}

supervisionSuite(world);

test('`generate` hands a running cluster its new profile, and the scout slot finds an exit on another core', async () => {
  const { lab, cluster, profile } = world;
  // Xray is preferred for VLESS over WebSocket.
  const modern = await lab.addUpstream({ protocol: 'vless', ws: true });
  await undisturbed(world, async ({ exits }) => {
    const before = await carriers(exits);
    const inUse = world.links.filter((link) => exits.some(({ name }) => link.endsWith(`#${name}`)));
    const upstreams = [...inUse, ...(await lab.deadLinks(5)), modern.link];
    await cluster.writeProfile({ ...profile, subscriptions: undefined, upstreams });
    expect(await cluster.cli('generate')).toMatchObject({ exitCode: 0, stderr: '' });
    expect((await ask(cluster, 'GET', '/api/status')).upstreams).toBe(8);
    expect(await carriers(exits)).toEqual(before);
    expect((await cluster.cli('swap', exits[0].id)).stdout).toContain(`(${modern.name}) serves`);
  });
  const { slot, core } = (await settled(cluster)).find(({ name }) => name === modern.name);
  expect(core).toBe('xray');
  expect((await cluster.containers())[slot].Config.Image).toContain('xray');
  expect(await cluster.log()).not.toMatch(/starting e\d+ \(refusing/);
});

test('after that swap, `docker compose up -d` disturbs no traffic', () => undisturbed(world, expectUpToChangeNothing));

test('nor does it after `generate`, with a pool that the supervisor has added', async () => {
  const { cluster } = world;
  const profile = parse(await readFile(cluster.profilePath, 'utf8'));
  profile.pools.added = { exits: 1 };
  await writeFile(cluster.profilePath, stringify(profile));
  await ask(cluster, 'POST', '/api/reload');
  await cluster.until(async () =>
    (await cluster.nodes()).some(({ pool, status }) => pool === 'added' && status === 'running'),
  );
  await undisturbed(world, async () => {
    expect((await cluster.cli('generate')).exitCode).toBe(0);
    await expectUpToChangeNothing({ exits: await cluster.nodes() });
  });
  expect((await docker('compose', 'ls', '--quiet')).stdout).toMatch(/^exitpool-\w+$/);
});

test('the bundled Redis holds the overrides, and a restarted supervisor takes over without a cut', async () => {
  const { cluster } = world;
  await ask(cluster, 'POST', '/api/nodes/ban/refusing-1');
  await undisturbed(world, async ({ exits }) => {
    const before = await carriers(exits);
    await cluster.compose('restart', 'supervisor');
    await settled(cluster);
    expect(await carriers(exits)).toEqual(before);
  });
  const { warnings, bans } = await ask(cluster, 'GET', '/api/status');
  expect(warnings).toEqual([]);
  expect(bans).toContainEqual(expect.objectContaining({ name: 'refusing-1', until: null }));
});

test('a supervisor that restarts between `generate` and `up` leaves the published ports alone', async () => {
  const { cluster } = world;
  const { haproxy } = await cluster.containers();
  await docker('tag', haproxy.Config.Image, 'haproxy:another');
  onTestFinished(() => docker('rmi', 'haproxy:another'));
  await appendFile(cluster.profilePath, 'images: { haproxy: "haproxy:another" }\n');
  expect((await cluster.cli('generate')).exitCode).toBe(0);
  await undisturbed(world, async () => {
    await cluster.compose('restart', 'supervisor');
    await settled(cluster);
  });
  expect((await cluster.containers()).haproxy.Id).toBe(haproxy.Id);
});

test('`generate` and `up -d` keep the exits while the supervisor is stopped, and may drop a pool', async () => {
  const { cluster } = world;
  const profile = parse(await readFile(cluster.profilePath, 'utf8'));
  delete profile.pools.added;
  delete profile.images;
  await undisturbed(world, async ({ exits }) => {
    await cluster.compose('stop', 'supervisor');
    await writeFile(cluster.profilePath, stringify(profile));
    expect((await cluster.cli('generate')).exitCode).toBe(0);
    await expectUpToChangeNothing({ exits });
    await settled(cluster);
  });
});

test("with the supervisor's container stopped, traffic flows and HAProxy ejects a dead exit", async () => {
  const { lab, cluster } = world;
  const [victim, survivor] = await serving(cluster);
  await undisturbed(world, () => cluster.compose('stop', 'supervisor'));
  await lab.upstreams[numberOf(victim) - 1].kill();
  const ejected = new RegExp(`^default,${victim.slot},.*,DOWN,`, 'm');
  await cluster.until(async () => ejected.test((await cluster.admin('/haproxy;csv')).text));
  for (let site = 0; site < 10; site++)
    expect(await carrier(cluster.socks, lab.origin.url('/who', `alone-${site}.test`))).toBe(numberOf(survivor));
});

test('`down` leaves nothing, not even the containers that the supervisor made', async () => {
  await world.cluster.compose('down');
  expect((await docker('ps', '--all', '--format', '{{.Names}}')).stdout).toBe('');
  expect((await docker('network', 'ls', '--quiet', '--filter', 'type=custom')).stdout).toBe('');
  expect((await docker('volume', 'ls', '--quiet')).stdout).toBe('');
});
