import { Simulation, URLS } from './simulation.js';
import { describe, expect, test } from 'vitest';
import { concernsOf } from '../../../src/admin/diagnostics/alerts/concerns.ts';
import { MINUTE, SECOND } from '../../../src/lib/units.ts';
import { exitState } from '../../../src/supervisor/policy/state.ts';
import { seeded } from '../../lab/seeded.js';
import { watchInvariants } from '../../supervisor/policy/invariants.js';
import { servers } from '../../supervisor/policy/setups.js';
import { HARMFUL, HARMLESS } from './faults.js';

const FAULTS = { ...HARMFUL, ...HARMLESS };
const SITES = Array.from({ length: 40 }, (_, index) => `site${index}.test`);
const [FIRST, LAST] = (process.env.SIMULATION_PAIRS ?? '1-40').split('-').map(Number);
const SEEDS = Array.from({ length: LAST - FIRST + 1 }, (_, index) => FIRST + index);

function drawOf(seed) {
  const random = seeded(seed);
  return { random, sites: SITES, pick: (items) => items[Math.floor(random() * items.length)] };
}

/** Runs traffic, brings the faults on up to ten seconds apart, and gives the visits that began after the first. */
async function live(names, { seed = 1, exits = 4, forMs = MINUTE, kinds = ['TLS'], health } = {}) {
  const draw = drawOf(seed + 1000);
  const listed = servers(16, () => ({ latency: 60 + 40 * draw.random(), jitter: 5 }));
  const simulation = await Simulation.start(listed, { pools: { default: { exits } }, health }, { seed });
  const { world } = simulation;
  watchInvariants(world);
  const next = () => [draw.pick(SITES), draw.pick(kinds)];
  await simulation.run(20 * SECOND, next);
  const since = world.now;
  const statuses = new Set();
  world.watchers.push(() => world.exits.forEach(({ id, phase }) => statuses.add(`${id} ${phase.status}`)));
  for (const name of names) {
    FAULTS[name](simulation, draw);
    if (name !== names.at(-1)) await simulation.run(100 * Math.floor(100 * draw.random() ** 3), next);
  }
  await simulation.run(forMs, next);
  const visits = (await simulation.finish()).filter(({ at }) => at >= since);
  const treatmentOf = ({ site }) => simulation.sites.get(site)?.treatment?.() ?? {};
  const story = `${names.join(' and ')}\n${world
    .effectsOf('log', since)
    .map(({ at, message }) => `${at - since} ${message}`)
    .join('\n')}`;
  return { simulation, world, since, visits, statuses, story, treatmentOf };
}

const slowest = (visits) => Math.max(...visits.map(({ waitMs = Infinity }) => waitMs));

describe('one fault', () => {
  const deaths = ['drop', 'reset', 'hollow'].flatMap((how) => [1, 2, 4].map((exits) => [exits, how]));
  test.each(deaths)('all %i exits die by %s, and nobody waits over 5 s', async (exits, how) => {
    const { visits, story } = await live([`all exits die by ${how}`], {
      exits,
      forMs: 20 * SECOND,
      health: { interval: '1h' },
    });
    expect(slowest(visits), story).toBeLessThan(5 * SECOND);
  });

  test.each([
    ['provider', (isFew) => ({ subscriptions: [isFew ? 'small' : 'large'] })],
    ['host', (isFew) => (isFew ? {} : { host: 'shared.test' })],
  ])('a %s with all the exits and the best candidates dies, and nobody waits over 5 s', async (_, traitsOf) => {
    const isFew = (index) => index >= 996;
    const listed = servers(1000, (index) => ({ latency: isFew(index) ? 400 : 60, ...traitsOf(isFew(index)) }));
    // The few are of a later tier, or the pool would be spread over them from the start.
    listed.forEach((server, index) => (server.tier = Number(isFew(index))));
    const simulation = await Simulation.start(listed, { health: { interval: '1h' } }, { settle: 10 * MINUTE });
    const [{ world }, { pick }] = [simulation, drawOf(1)];
    const since = world.now;
    world.change(
      listed.slice(0, 996).map(({ id }) => id),
      { alive: false, dies: 'drop' },
    );
    await simulation.run(20 * SECOND, () => [pick(SITES)]);
    expect(slowest(await simulation.finish()), world.told(since)).toBeLessThan(5 * SECOND);
  });

  test.each(['drop', 'reset'])('sites %s one exit, and nobody waits over 3 s', async (how) => {
    const { visits, story, statuses, simulation } = await live([`sites ${how} one exit`]);
    expect(slowest(visits), story).toBeLessThan(3 * SECOND);
    expect(statuses.size, story).toBe(4);
    expect(simulation.pools.get('default').choice.lessons.sites.sort()).toEqual([...simulation.sites.keys()].sort());
  });

  test('a site that answers one exit with 403 is left after three', async () => {
    const { visits, simulation } = await live(['sites answer one exit with 403'], { kinds: ['GET', 'POST'] });
    for (const site of simulation.sites.keys())
      expect(visits.filter((visit) => visit.site === site && visit.status === 403).length).toBeOneOf([3, 4]);
    expect(visits.filter(({ arrivals }) => arrivals !== 1)).toEqual([]);
  });

  test.each([1, 4])('one of %i exits turns slow, and is left within 15 s', async (exits) => {
    const { visits, world, since, story } = await live(['one exit turns slow'], { exits });
    const late = visits.filter(({ carrier, at }) => world.servers.get(carrier).isSlow && at > since + 15 * SECOND);
    expect(late, story).toEqual([]);
  });

  test('a site that is never without a waiting connection leaves a slow exit too', async () => {
    const { simulation, world } = await live([], { forMs: 0 });
    const { site, carrier } = simulation.visits.at(-1);
    world.change(carrier, { latency: 700 });
    await simulation.run(30 * SECOND, () => [site]);
    expect((await simulation.finish()).slice(-100).map((visit) => visit.carrier)).not.toContain(carrier);
  });

  test.each([1, 4])('one of %i exits loses 3 connections in 10, and is replaced within a minute', async (exits) => {
    const { world, story } = await live(['one exit loses 30%'], { exits });
    expect(
      world.serving.map((id) => world.servers.get(id).loses),
      story,
    ).toEqual(Array(exits).fill(0));
  });

  test.each([[URLS], [URLS.slice(0, 1)]])('a first start serves within 20 s with %j down', async (urls) => {
    const listed = servers(30, (index) => ({ alive: index % 3 === 2, hollow: index % 6 === 0 }));
    const prepare = (world) => urls.forEach((url) => world.deadUrls.add(url));
    const simulation = await Simulation.start(listed, {}, { settle: 0, prepare });
    const { world } = simulation;
    const [since, { pick }] = [world.now, drawOf(1)];
    await simulation.run(MINUTE, () => [pick(SITES)]);
    const late = (await simulation.finish()).filter(({ at }) => at > since + 15 * SECOND);
    expect(slowest(late), world.told()).toBeLessThan(5 * SECOND);
    expect(world.state.intent.deadUrls).toEqual(urls);
    expect(
      world.serving.map((id) => world.servers.get(id).alive),
      world.told(),
    ).toEqual(Array(4).fill(true));
  });

  test.each([2, 4])(
    'with the health URLs down and few connections, a death costs only one of %i exits',
    async (exits) => {
      const { simulation, world } = await live([], { exits, forMs: 0, health: { interval: '1h' } });
      const { site, carrier } = simulation.visits.at(-1);
      const [survivors, since] = [world.exits.filter(({ upstream }) => upstream.id !== carrier), world.now];
      HARMLESS['both health URLs are down'](simulation);
      world.change(carrier, { alive: false, dies: 'drop' });
      void simulation.visit(site);
      await simulation.run(10 * SECOND);
      expect(simulation.visits.at(-1).waitMs, world.told(since)).toBeLessThan(5 * SECOND);
      expect(world.serving, world.told(since)).toEqual(
        expect.arrayContaining(survivors.map(({ upstream }) => upstream.id)),
      );
    },
  );

  test.each(['avoids the other exit', 'has refused both exits'])(
    'a site that %s still gets there when its own resets it',
    async (history) => {
      const { simulation } = await live([], { exits: 2, forMs: 0 });
      const { site, carrier } = simulation.visits.at(-1);
      const { lessons, usable } = simulation.pools.get('default').choice;
      const other = usable.find(({ upstreamId }) => upstreamId !== carrier);
      if (history.startsWith('avoids')) lessons.avoid(site, other, 'it was moved');
      else lessons.restAfterRefusals(site);
      simulation.sites.set(site, (server) => (server === carrier ? { how: 'reset' } : {}));
      void simulation.visit(site);
      expect((await simulation.finish()).at(-1).carrier).toBe(other.upstreamId);
    },
  );

  test('attempts that the gateway gave up itself are not held against their exit', async () => {
    const { simulation, world } = await live([], { exits: 2, forMs: 0, health: { interval: '1h' } });
    const [[dying, survivor], since] = [world.serving, world.now];
    const stranded = new Set(simulation.visits.flatMap(({ site, carrier }) => (carrier === dying ? site : [])));
    world.change(dying, { alive: false, dies: 'drop' });
    HARMLESS['both health URLs are down'](simulation);
    for (const site of stranded) simulation.sites.set(site, () => ({ delayMs: 700 }));
    for (const site of stranded) void simulation.visit(site);
    await simulation.run(20 * SECOND);
    const { totals } = exitState(world.state, world.exitOf(survivor)).traffic;
    expect(totals, world.told(since)).toMatchObject({ silent: 0, reset: 0 });
  });

  test.each([1, 4])('all %i exits die under a single connection, which waits under 5 s', async (exits) => {
    const { simulation, world } = await live([], { exits, forMs: 0, health: { interval: '1h' } });
    const since = world.now;
    HARMFUL['all exits die by drop'](simulation);
    void simulation.visit(SITES[0]);
    expect((await simulation.finish()).at(-1).waitMs, world.told(since)).toBeLessThan(5 * SECOND);
  });

  test.each([1, 4].flatMap((exits) => ['drop', 'reset'].map((dies) => [exits, dies])))(
    'all %i exits pass their probes and %s everything else: the verdict says so, and others serve within 15 s',
    async (exits, dies) => {
      const { simulation, world } = await live([], { exits, forMs: 0 });
      const [{ pick }, since] = [drawOf(1), world.now];
      world.change(world.serving, { onlyProbesPass: true, dies });
      await simulation.run(3 * SECOND, () => [pick(SITES)]);
      expect(concernsOf(world.state, 'default', world.now)).toContainEqual(
        expect.objectContaining({ severity: 'critical', message: expect.stringContaining('sites in a row') }),
      );
      await simulation.run(MINUTE, () => [pick(SITES)]);
      const late = (await simulation.finish()).filter(({ at }) => at > since + 15 * SECOND);
      expect(slowest(late), world.told(since)).toBeLessThan(5 * SECOND);
      expect(
        world.serving.filter((id) => !world.servers.get(id).onlyProbesPass),
        world.told(since),
      ).toHaveLength(exits);
    },
  );

  test.each([2, 4])(
    'a machine that is nearly saturated stalls for %i s, and redials do not keep it so',
    async (seconds) => {
      const { simulation, world } = await live([], { forMs: 0 });
      const [{ pick }, since] = [drawOf(1), world.now];
      // Ten connections come each second, and it has time for fourteen.
      let busyUntil = since + seconds * SECOND;
      const queued = () => ({ delayMs: (busyUntil = Math.max(busyUntil, Date.now()) + 70) - Date.now() });
      for (const site of SITES) simulation.sites.set(site, queued);
      await simulation.run(MINUTE, () => [pick(SITES)]);
      const visits = await simulation.finish();
      expect(slowest(visits), world.told(since)).toBeLessThan(15 * SECOND);
      expect(slowest(visits.slice(-20))).toBeLessThan(SECOND);
    },
  );

  test.each([2, 5, 8])(
    'HAProxy hangs for %i s, which fails no connection, moves no site and blames no exit',
    async (seconds) => {
      const { simulation, world } = await live([], { forMs: 0 });
      const [{ pick }, since] = [drawOf(1), world.now];
      const placed = simulation.visits.map(({ site }) => site);
      await simulation.hangHaproxy(seconds * SECOND, () => [pick(placed)]);
      await simulation.run(20 * SECOND, () => [pick(placed)]);
      const visits = await simulation.finish();
      expect(slowest(visits)).toBeLessThan((seconds + 4) * SECOND);
      expect(movedSites(visits)).toEqual([]);
      expect(world.told(since)).toBe('');
    },
  );

  test.each(['drop', 'reset', 'hollow'].flatMap((how) => [1500, 4500, 7000].map((ms) => [how, ms])))(
    'a server that dies by %s for %i ms, twice, is not taken for a lossy one',
    async (dies, ms) => {
      const settings = { health: { interval: '1s', timeout: '3s' }, pools: { default: { exits: 4 } } };
      const simulation = await Simulation.start(servers(4), settings);
      const [{ world }, { pick }] = [simulation, drawOf(1)];
      const [since, next] = [world.now, () => [pick(SITES)]];
      for (const ids of [['s0'], ['s0', 's1', 's2']]) {
        await simulation.run(5 * SECOND, next);
        world.change(ids, { alive: false, dies, hollow: dies !== 'drop' });
        await simulation.run(ms, next);
        world.change(ids, { alive: true });
      }
      await simulation.run(30 * SECOND, next);
      expect(world.told(since)).not.toContain('turned bad');
    },
  );

  test.each(['TLS', 'GET'])('with no server left, a %s is failed after 30 s, and counted', async (kind) => {
    const { simulation, world } = await live([], { forMs: 0 });
    const since = world.now;
    world.uplink = false;
    void simulation.visit(SITES[0], kind, 10 * MINUTE);
    await simulation.finish();
    expect(world.now - since).toBeLessThan(31 * SECOND);
    await simulation.run(SECOND);
    expect(world.state.byPool.get('default').totals.failed).toBeGreaterThan(0);
  });

  test.each([1, 2, 3, 4, 7, 12, 40])(
    'an outage of the uplink for %i s costs no exit its place, and no site its address',
    async (seconds) => {
      const { simulation, world } = await live([], { forMs: 0 });
      const { pick } = drawOf(1);
      const [before, since] = [world.exits.map(({ id }) => id), world.now];
      const placed = simulation.visits.map(({ site }) => site);
      world.uplink = false;
      await simulation.run(seconds * SECOND, () => [pick(SITES)]);
      world.uplink = true;
      await simulation.run(30 * SECOND, () => [pick(SITES)]);
      expect(
        world.exits.map(({ id, phase }) => phase.status === 'running' && id),
        world.told(since),
      ).toEqual(before);
      const visits = (await simulation.finish()).filter(({ site }) => placed.includes(site));
      expect(movedSites(visits), world.told(since)).toEqual([]);
    },
  );
});

function movedSites(visits) {
  const carriersOf = (site) => new Set(visits.flatMap((visit) => (visit.site === site && visit.carrier) || []));
  return SITES.filter((site) => carriersOf(site).size > 1);
}

describe.each(SEEDS)('two faults, drawn by seed %i', (seed) => {
  const { pick } = drawOf(seed);
  const kinds = ['TLS', 'TLS', 'TLS', 'GET', 'POST'];

  test('fail no connection that may be sent again, send no other twice, and leave only working exits', async () => {
    const names = [pick(Object.keys(FAULTS)), pick(Object.keys(HARMFUL))];
    const { visits, world, story, treatmentOf } = await live(names, { seed, kinds, exits: pick([1, 2, 4, 4]) });
    const canServe = (visit) =>
      !treatmentOf(visit).how && !(world.exits.length < 3 && /sites (drop|reset)/.test(names));
    expect(
      visits.filter((visit) => visit.kind === 'TLS' && canServe(visit) && !visit.carrier),
      story,
    ).toEqual([]);
    expect(
      visits.filter(({ kind, arrivals }) => kind === 'POST' && arrivals > 1),
      story,
    ).toEqual([]);
    expect(
      world.serving.filter((id) => !world.servers.get(id).alive),
      story,
    ).toEqual([]);
  });

  test('that are harmless eject no exit and move no healthy site', async () => {
    const names = [pick(Object.keys(HARMLESS)), pick(Object.keys(HARMLESS))];
    const { simulation, visits, statuses, story, treatmentOf } = await live(names, { seed, kinds, forMs: 2 * MINUTE });
    expect(
      [...statuses].filter((status) => !status.endsWith('running')),
      story,
    ).toEqual([]);
    const isHealthy = (site) => !treatmentOf({ site }).how && !treatmentOf({ site }).status;
    expect(movedSites(simulation.visits).filter(isHealthy), story).toEqual([]);
    expect(
      visits.filter((visit) => !treatmentOf(visit).how && !visit.carrier),
      story,
    ).toEqual([]);
  });
});
