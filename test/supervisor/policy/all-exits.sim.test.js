import { describe, expect, test } from 'vitest';
import { coreNumberOf } from '../../../src/cluster/topology/seating.ts';
import { HOUR, MB, MINUTE, SECOND } from '../../../src/lib/units.ts';
import { fillUntested, resetForColdStart } from '../../../src/supervisor/policy/placement/cold-start.ts';
import { exitState, poolState } from '../../../src/supervisor/policy/state.ts';
import { seeded } from '../../lab/seeded.js';
import { server, servers } from './setups.js';
import { World } from './world.js';

const ALL = { exits: 'all', affinity: 'none' };
const [FIRST_URL, SECOND_URL] = ['http://first.test/204', 'https://second.test/'];
const TWO_URLS = { health: { url: FIRST_URL, secondUrl: SECOND_URL } };

const bought = (count, traitsOf = () => ({})) =>
  servers(count, (index) => ({ address: `10.0.${index >> 8}.${index & 255}`, ...traitsOf(index) }));
const start = (listed, pool = {}, settings = {}) =>
  new World(listed, { ...settings, pools: { default: { ...ALL, ...pool }, ...settings.pools } });
const running = (...given) => start(...given).run(30 * SECOND);
const idsOf = (some) => some.map(({ id }) => id);
const working = (world) => idsOf(world.listed.filter(({ alive }) => alive)).sort();
const servesAll = (world) => () => String(world.serving) === String(working(world));
const report = (world, report) => world.deliver({ type: 'reported', report });
const eject = (world, id) => report(world, { type: 'ejected', exit: world.exitOf(id).id, reason: 'a probe failed' });
const fallSilent = (world) => report(world, { type: 'silent', exits: idsOf(world.exits) });
const blamed = ({ state }) =>
  [...state.health.records].filter(([, { quarantine, samples }]) => quarantine || samples.some(({ ms }) => !ms));
const carry = (world, id) => {
  const outcomes = { answered: 1, reset: 0, silent: 0, stalled: 0, answerMs: 100, losses: [], slowerSites: 0 };
  report(world, { type: 'outcomes', exits: [{ exit: world.exitOf(id).id, workedAgoMs: 0, ...outcomes }], pools: [] });
};

describe('members', () => {
  test('of a thousand with a tenth dead, the rest serve within a minute, a hundred probes a second at most', () => {
    const world = start(bought(1000, (index) => ({ alive: index % 10 > 0, latency: 50 + 4 * index, tier: index % 2 })));
    world.until(servesAll(world), MINUTE);
    world.run(30 * SECOND);
    expect(world.having('down')).toHaveLength(100);
    expect(new Set(world.exits.map(({ weight }) => weight))).toEqual(new Set([0, 100]));
    expect(world.exits.filter(({ shared }) => !shared)).toEqual([]);
    expect(world.exits.filter(({ egress }) => egress)).toHaveLength(900);
    const times = [...world.effectsOf('probe'), ...world.effectsOf('locate')].map(({ at }) => at).sort();
    expect(times.filter((at, index) => at - times[index - 220] < SECOND)).toEqual([]);
    expect(world.effectsOf('log').length).toBeLessThan(200);
  });

  test('a refresh changes only the exits that changed, across the size at which they share', () => {
    const listed = bought(40);
    const world = running(listed.slice(0, 5));
    const first = idsOf(world.exits);
    expect(world.exits.some(({ shared }) => shared)).toBe(false);
    world.reload({ listed }).until(servesAll(world), 10 * SECOND);
    expect(idsOf(world.exits.filter(({ shared }) => !shared))).toEqual(first);
    const kept = idsOf(world.exits.slice(3, 8));
    world.change('s20', { downloads: 1 }).run(5 * SECOND);
    world.reload({ listed: listed.slice(3, 8) }).run(MINUTE);
    expect(idsOf(world.exits.filter(({ weight }) => weight))).toEqual(kept);
    expect(world.having('draining')).toEqual(['s20']);
  });

  test('a list that is replaced whole serves until the new one does', () => {
    const listed = bought(60);
    const world = running(listed.slice(0, 30));
    world.watchers.push(() => expect(world.serving).not.toEqual([]));
    world.reload({ listed: listed.slice(30) }).until(servesAll(world), 10 * SECOND);
  });

  test('between all and a number, something always serves and no connection is cut', () => {
    const world = running(bought(50, (index) => ({ downloads: Number(index % 10 === 0) })));
    const busy = idsOf(world.exits.filter(({ upstream }) => world.servers.get(upstream.id).downloads));
    world.watchers.push(() => expect(world.serving).not.toEqual([]));
    world.reload({ settings: { pools: { default: { exits: 3 } } } }).run(MINUTE);
    expect(world.exits.filter(({ weight }) => weight).map(({ shared }) => shared)).toEqual(Array(3).fill(undefined));
    expect(idsOf(world.exits)).toEqual(expect.arrayContaining(busy));
    world.reload({ settings: { pools: { default: ALL } } }).until(servesAll(world), 10 * SECOND);
    world.reload({ settings: { pools: { default: { exits: 3 } } } }).change(working(world), { downloads: 0 });
    expect(world.run(MINUTE).state.intent.cores).toEqual([]);
  });

  test('new settings renew each exit, and one whose renewal fails serves on', () => {
    const world = running(bought(30, (index) => ({ alive: index !== 7 })));
    const old = idsOf(world.exits);
    world.change('s3', { failsNewCores: true });
    world.watchers.push(() => expect(world.serving).toEqual(working(world)));
    world.reload({ settings: { ...world.settings, timeouts: { idle: '10m' } } }).run(40 * SECOND);
    expect(world.exits).toHaveLength(30);
    expect(world.exits.filter(({ id }) => old.includes(id)).map(({ upstream }) => upstream.id)).toEqual(['s3']);
  });

  test('members past 2,000 wait, which is said, and take the places of the dead', () => {
    const world = start(
      bought(2010, (index) => ({ alive: index >= 4 })),
      {},
      { egress: false },
    );
    expect(world.exits).toHaveLength(2000);
    expect(world.told()).toContain('no room for 10 members');
    world.until(() => world.serving.length === 2000, 2 * MINUTE);
    expect(world.run(10 * SECOND).exits).toHaveLength(2000);
  });

  test('two pools over the same upstreams both fill', () => {
    const world = running(bought(40), {}, { pools: { other: ALL } });
    expect(world.serving).toEqual([...working(world), ...working(world)].sort());
    expect(new Set(world.exits.map(({ slot }) => slot)).size).toBe(80);
  });

  test('with dns, a server starts once it is found, and a dead one is followed to its new address', () => {
    const listed = bought(20, (index) => ({ resolvesTo: index ? `192.0.2.${index}` : undefined }));
    const world = running(listed, {}, { dns: 'https://192.0.2.53/dns-query' }).run(2 * MINUTE);
    expect(world.exits.map(({ address }) => address)).toEqual(listed.slice(1).map(({ resolvesTo }) => resolvesTo));
    expect(world.told().match(/no exit starts for s0.test.*no such name/g)).toHaveLength(1);
    eject(world.change(['s0', 's1'], { resolvesTo: '192.0.2.99', alive: false }), 's1').run(6 * MINUTE);
    expect(['s0', 's1'].map((id) => world.exitOf(id).address)).toEqual(['192.0.2.99', '192.0.2.99']);
    expect(world.exits).toHaveLength(20);
  });

  test('rendered files hold every member', () => {
    const { state } = running(bought(30));
    state.intent.exits = state.intent.exits.slice(0, 12);
    resetForColdStart(state);
    fillUntested(state, 0);
    expect(new Set(state.intent.exits.flatMap(({ weight, slot }) => (weight ? slot : []))).size).toBe(30);
  });
});

describe('faults', () => {
  test('an ejected exit goes down, is asked ever less often, and returns', () => {
    const world = running(bought(200)).change('s5', { alive: false });
    eject(world, 's5').until(servesAll(world), 10 * SECOND);
    const since = world.now;
    const asked = world.run(HOUR).effectsOf('probe', since);
    expect(asked.filter(({ exit }) => exit.upstream.id === 's5').length).toBeLessThan(30);
    expect(asked.length).toBeLessThan(40);
    world.change('s5', { alive: true }).until(servesAll(world), 6 * MINUTE);
    expect(world.cluster.cores.get(world.exitOf('s5').id).down).toBe(false);
  });

  test("with no traffic, HAProxy's checks find a death", () => {
    const world = running(bought(20)).change('s5', { alive: false });
    expect(world.until(servesAll(world), 5 * MINUTE)).toBeGreaterThan(0);
  });

  test('when most die together, one death leads to most of the others', () => {
    const world = running(bought(300));
    world.change(idsOf(world.listed.slice(0, 270)), { alive: false });
    eject(world, 's0').until(() => world.having('down').length > 220, 3 * MINUTE);
    expect(world.serving).toEqual(expect.arrayContaining(working(world)));
  });

  test("a core's crash is held against no upstream, and its exits return unprobed", () => {
    const world = running(bought(100));
    const share = world.exits.filter(({ slot }) => coreNumberOf(slot) === 1).map(({ upstream }) => upstream.id);
    world.change(share, { crashing: true }).deliver(world.cluster.processes());
    for (const id of share) eject(world, id);
    const since = world.now;
    world.change(share, { crashing: false }).run(MINUTE);
    expect(world.effectsOf('probe', since)).toEqual([]);
    expect(world.effectsOf('setHealth', since).map(({ health }) => health)).toEqual(share.map(() => 'up'));

    world.change(share, { crashing: true }).run(2 * MINUTE);
    expect(world.having('down')).toEqual(share.sort());
    world.change(share, { crashing: false }).until(servesAll(world), 15 * SECOND);
    expect(blamed(world)).toEqual([]);
  });

  test('an outage of the uplink empties nothing, blames nobody and costs a trickle', () => {
    const world = running(bought(300));
    const since = world.now;
    world.uplink = false;
    fallSilent(world).run(20 * MINUTE);
    expect(world.serving).toHaveLength(300);
    expect(world.state.uplink.outageSince).toBeDefined();
    expect(world.effectsOf('probe', since).length).toBeLessThan(300);
    world.uplink = true;
    world.run(MINUTE);
    expect(world.state.uplink.outageSince).toBeUndefined();
    expect([...world.cluster.cores.values()].filter(({ down }) => down)).toEqual([]);
    expect([world.serving.length, blamed(world)]).toEqual([300, []]);
  });

  test.each([1, 4, 60])('%i members that are all dead at the start are down, and serve once they work', (count) => {
    const world = running(bought(count, () => ({ alive: false }))).run(MINUTE);
    expect(world.having('down')).toHaveLength(count);
    world.change(idsOf(world.listed), { alive: true }).until(servesAll(world), MINUTE);
    expect(blamed(world)).toEqual([]);
  });

  test('when a whole vendor dies, the fallback shows that it is not the uplink', () => {
    const listed = [...bought(60, () => ({ country: 'us' })), server('home', { country: 'de' })];
    const pools = { spare: { match: { country: 'de' }, exits: 1 } };
    const world = running(listed, { match: { country: 'us' }, fallback: 'spare' }, { pools });
    world.change(idsOf(listed.slice(0, 60)), { alive: false });
    report(world, { type: 'silent', exits: [world.exitOf('s0').id] }).until(servesAll(world), 2 * MINUTE);
  });

  test.each([[[FIRST_URL]], [[FIRST_URL, SECOND_URL]]])('with %j down, all go on serving', (urls) => {
    const world = running(bought(40), {}, TWO_URLS);
    world.deadUrls = new Set(urls);
    for (let second = 0; second < 600; second += 4) carry(world.run(4 * SECOND), 's1');
    expect(world.state.intent.deadUrls).toEqual(urls);
    expect([...world.cluster.cores.values()].filter(({ down, weight }) => down || !weight)).toEqual([]);
    world.deadUrls.clear();
    world.until(() => !world.exits.some(({ unchecked }) => unchecked), MINUTE);
    expect([world.serving.length, blamed(world)]).toEqual([40, []]);
  });

  test('exits that carry and then die together are not taken for a dead health URL', () => {
    const world = running(bought(40));
    const all = idsOf(world.listed);
    eject(world.change(all, { alive: false }), 's0').until(() => poolState(world.state, 'default').allExits.doubt);
    for (const id of all) if (exitState(world.state, world.exitOf(id)).health.failures === 0) carry(world, id);
    expect(world.run(MINUTE).told()).not.toMatch(/health URL at/);
  });

  test('with the first URL down from the start, the second admits them', () => {
    const world = start(
      bought(40, (index) => ({ alive: index % 10 > 0 })),
      {},
      TWO_URLS,
    );
    world.deadUrls.add(FIRST_URL);
    world.until(servesAll(world), MINUTE);
  });

  test('an exit that fakes the first URL is down once traffic has spoken against it', () => {
    const world = running(bought(40), {}, TWO_URLS).change('s3', { blocks: [SECOND_URL] });
    expect(
      eject(world, 's3')
        .run(10 * MINUTE)
        .having('down'),
    ).toEqual(['s3']);
  });

  test('a restart tests nothing again but the dead, and neither does a cold start', () => {
    const world = running(bought(200, (index) => ({ alive: index % 10 > 0 }))).run(MINUTE);
    for (const restart of [() => world.restart(), () => resetForColdStart(world.restart().state)]) {
      const since = world.now + 1;
      world.run(1);
      restart();
      world.run(20 * SECOND);
      const asked = [...world.effectsOf('probe', since), ...world.effectsOf('locate', since)];
      expect(asked.filter(({ exit }) => world.servers.get(exit.upstream.id).alive).length).toBeLessThan(10);
      expect(world.serving).toEqual(working(world));
    }
  });
});

describe('cost', () => {
  test('half a day keeps to its part of the budget, the count is true, and no speed test runs unasked', () => {
    const listed = bought(100, (index) => ({ alive: index % 10 > 0 }));
    const world = new World(listed, { pools: { default: ALL }, health: { budget: '20MB/day' } }, { idleStep: MINUTE });
    const { spent } = world.run(12 * HOUR).state.health;
    const requests = [...world.probes.values()].reduce((a, b) => a + b) + world.effectsOf('locate').length;
    expect(spent.probes / requests).toBeCloseTo(1, 1);
    expect(spent.probeBytes).toBeLessThan(12 * MB);
    expect([...world.effectsOf('speedTest'), ...world.effectsOf('scout')]).toEqual([]);
    world.command({ type: 'speedTest', target: 's1' });
    expect(world.run(MINUTE).effectsOf('speedTest')).toHaveLength(1);
  });

  test('a budget too small to test them all is kept, across a restart too, and the rest serve untested', () => {
    const world = running(bought(300), {}, { health: { budget: '1MB/day' } });
    expect(world.serving).toHaveLength(300);
    expect(world.told()).toContain('health.budget (1 MB a day) leaves nothing');
    world.restart().change('s5', { alive: false });
    eject(world.run(10 * SECOND), 's5').until(servesAll(world), 10 * SECOND);
    expect(world.effectsOf('probe').length * 6000).toBeLessThan(MB / 2);
  });
});

describe('steering', () => {
  test('drain, ban, pin and select each act on one exit', () => {
    const world = running(bought(20));
    world.command({ type: 'drain', target: 's1' });
    world.command({ type: 'ban', target: 's2' });
    expect(world.run(MINUTE).exits).toHaveLength(18);
    world.command({ type: 'select', target: 's3' });
    expect(world.serving).toEqual(['s3']);
    world.command({ type: 'unselect' });
    world.command({ type: 'pin', target: 's2' });
    expect(world.run(10 * SECOND).serving).toHaveLength(19);
    expect(world.exitOf('s2').shared).toBe(true);
    expect(world.run(HOUR).serving).toHaveLength(20);
    expect(world.hold('s4', 'maint').serving).toHaveLength(19);
    expect(() => world.command({ type: 'scale', pool: 'default', by: -1 })).toThrow('has exits: all');
  });

  test('with distinct, one exit serves for each address, and its twin takes over', () => {
    const world = running(
      bought(20, (index) => ({ address: `10.0.0.${index % 10}` })),
      { distinct: true },
    );
    expect(world.serving).toEqual(idsOf(world.listed.slice(0, 10)));
    eject(world.change('s3', { alive: false }), 's3').run(10 * SECOND);
    expect(world.serving).toContain('s13');
    expect(world.change('s3', { alive: true }).run(MINUTE).having('standby')).toContain('s3');
  });

  test.each([ALL, { exits: 2 }])('with %j, an exit has its measured country, or else the listed one', (pool) => {
    const world = new World(
      servers(2, () => ({ country: 'us' })),
      { pools: { default: pool } },
    ).run(10 * SECOND);
    world.deliver({ type: 'located', upstream: 's1', address: '192.0.2.1', country: 'de' });
    expect(world.exits.map(({ country, egress }) => [country, egress])).toEqual([
      ['us', undefined],
      ['de', '192.0.2.1'],
    ]);
  });
});

test.each((process.env.SIMULATION_SEEDS ?? '1,2,3').split(','))(
  'after hours of faults, seed %s, all that work serve',
  (seed) => {
    const random = seeded(Number(seed));
    const all = bought(40);
    const pick = (items) => items[Math.floor(random() * items.length)];
    const world = new World(all, { pools: { default: ALL }, ...TWO_URLS }, { seed: Number(seed) });
    const faults = [
      () => world.change(idsOf(all.filter(() => random() < 0.3)), { alive: random() < 0.6 }),
      () => world.change(idsOf(all.slice(0, 10)), { crashing: random() < 0.3 }),
      () => (world.uplink = random() < 0.7),
      () => (world.deadUrls = new Set([FIRST_URL, SECOND_URL].filter(() => random() < 0.2))),
      () => world.exits.length > 0 && eject(world, pick(world.exits).upstream.id),
      () => fallSilent(world),
      () => world.restart(),
      () => world.deliver({ type: 'networkChanged' }),
      () => world.reload({ listed: all.slice(0, 2 + 38 * random()) }),
      () => world.reload({ settings: { ...world.settings, timeouts: { idle: pick(['10m', '20m']) } } }),
      () => world.reload({ settings: { ...world.settings, pools: { default: random() < 0.7 ? ALL : { exits: 3 } } } }),
    ];
    world.loss = 0.02;
    for (let count = 0; count < 120; count++) {
      pick(faults)();
      world.run(4 * MINUTE * random() ** 3);
      expect(new Set(world.exits.map(({ slot }) => slot)).size).toBe(world.exits.length);
    }
    Object.assign(world, { uplink: true, loss: 0, deadUrls: new Set() }).change(idsOf(all), { crashing: false });
    world.reload({ listed: all, settings: { ...world.settings, pools: { default: ALL } } }).run(20 * MINUTE);
    expect(world.serving).toEqual(working(world));
    expect(world.exits).toHaveLength(40);
    expect([...world.cluster.cores.values()].filter(({ down, weight }) => down && weight)).toEqual([]);
  },
);
