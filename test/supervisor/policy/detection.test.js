import { describe, expect, test } from 'vitest';
import { MINUTE, SECOND } from '../../../src/lib/units.ts';
import { NO_OUTCOMES } from '../../../src/supervisor/policy/health/state.ts';
import { knownGood } from '../../../src/supervisor/policy/placement/improve.ts';
import { servers } from './setups.js';
import { settled } from './world.js';

const ALL = ['s0', 's1', 's2'];
const three = (settings) => settled(servers(3), { exits: 3 }, settings);
const urlOf = (world, key) => world.state.setup.config.health[key];
function hint(world, id) {
  const exits = [{ exit: world.exitOf(id).id, ...NO_OUTCOMES, stalled: 1, losses: [] }];
  return world.deliver({ type: 'reported', report: { type: 'outcomes', exits, pools: [] } });
}

describe.each(['url', 'secondUrl'])('when health.%s fails', (key) => {
  test('through one exit alone, that exit is down until it passes again', () => {
    const world = three();
    world.change('s0', { blocks: [urlOf(world, key)] }).run(8 * MINUTE);
    expect(world.having('down')).toEqual(['s0']);
    expect(world.change('s0', { blocks: [] }).run(MINUTE).serving).toEqual(ALL);
  });

  test.each([0, 7, 100])('for everybody and comes back %i s past a round, nobody is blamed', (seconds) => {
    const world = three();
    world.change(ALL, { blocks: [urlOf(world, key)] }).run(20 * MINUTE + seconds * SECOND);
    world.change(ALL, { blocks: [] }).run(20 * MINUTE);
    expect(world.told()).not.toMatch(/is down/);
    expect(world.serving).toEqual(ALL);
  });
});

describe('stalls', () => {
  test('a hint leads to downloads, which convict and later clear the exit', () => {
    const world = three().change('s0', { stalls: true });
    expect(hint(world, 's0').run(MINUTE).having('down')).toEqual(['s0']);
    expect(world.change('s0', { stalls: false }).run(3 * MINUTE).serving).toEqual(ALL);
  });

  test.each([[[]], [ALL]])('a hint convicts nobody when the downloads of %j stall', (ids) => {
    const world = hint(three().change(ids, { stalls: true }), 's0').run(10 * MINUTE);
    expect(world.told()).not.toMatch(/is down/);
  });
});

describe('sites', () => {
  const releases = (world, since) => world.effectsOf('releaseSites', since).map(({ idleMs }) => idleMs);

  test('a draining exit waits for its busy sites until sites.deadline', () => {
    const world = settled(servers(2), { exits: 1 }, { sites: { idle: '1m', deadline: '4m' } });
    const [{ id, upstream }] = world.exits;
    world.change(upstream.id, { busySites: 1 });
    world.reload({ listed: world.listed.filter((server) => server.id !== upstream.id) });
    const since = world.now;
    const took = world.until(() => !world.exits.some((exit) => exit.id === id));
    expect(took).toBeGreaterThanOrEqual(4 * MINUTE);
    expect(took).toBeLessThan(5 * MINUTE);
    expect(releases(world, since)).toContain(MINUTE);
  });

  test("a dead exit's sites are let go at once, but none in an outage of the uplink", () => {
    const world = three();
    const since = world.now;
    world.uplink = false;
    expect(releases(world.run(2 * MINUTE), since)).toEqual([]);
    world.uplink = true;
    const later = world.run(2 * MINUTE).now;
    expect(new Set(releases(world.change('s0', { alive: false }).run(2 * MINUTE), later))).toEqual(new Set([0]));
  });
});

test('a server that real traffic has just found dead is not among those known to be good', () => {
  const world = settled(servers(3), { exits: 1 });
  const [{ id, upstream }] = world.exits;
  world.change(upstream.id, { alive: false, downloads: 1 });
  world.deliver({ type: 'reported', report: { type: 'silent', exits: [id] } });
  world.until(() => world.serving.length === 1 && !world.serving.includes(upstream.id));
  expect(knownGood(world.state, 'default', world.now).map((each) => each.upstream.id)).not.toContain(upstream.id);
});

test('an idle exit that dies during a probe is soon down, though it answered a connection just before', () => {
  const world = three();
  const { id } = world.exitOf('s0');
  world.change('s0', { alive: false });
  const diedAt = world.now;
  world.until(() => world.effectsOf('probe', diedAt).some(({ exit }) => exit.id === id));
  const answer = { exit: id, ...NO_OUTCOMES, answered: 1, workedAgoMs: 0, slowerSites: 0, losses: [] };
  world.deliver({ type: 'reported', report: { type: 'outcomes', exits: [answer], pools: [] } });
  expect(world.until(() => world.having('down').includes('s0'))).toBeLessThan(20 * SECOND);
});

test('a successor that was a last resort drains when it is called off, though no count shows its connections yet', () => {
  const world = settled(servers(3), { exits: 2 });
  const [old] = world.exits;
  const spare = ALL.find((id) => !world.serving.includes(id));
  world.change(spare, { failsAsExit: true }).change(old.upstream.id, { alive: false });
  const isLastResort = (exit) => exit.phase.status === 'starting' && exit.unproven;
  for (let step = 0; step < 1200 && !world.exits.some(isLastResort); step++) world.run(100);
  const { id } = world.exits.find(isLastResort);
  const answer = { exit: old.id, ...NO_OUTCOMES, answered: 1, workedAgoMs: 0, slowerSites: 0, losses: [] };
  world.change(old.upstream.id, { alive: true });
  world.deliver({ type: 'reported', report: { type: 'outcomes', exits: [answer], pools: [] } });
  expect(world.run(100).exits.find((exit) => exit.id === id)?.phase.status, world.told()).toBe('draining');
});

test('a spare that is not needed after all keeps the connections that it took meanwhile', () => {
  const world = settled(servers(3), { exits: 1 });
  const [{ id, upstream }] = world.exits;
  const spares = ALL.filter((each) => each !== upstream.id);
  world.change(upstream.id, { alive: false }).change(spares, { latency: 4000, downloads: 1 });
  world.deliver({ type: 'reported', report: { type: 'silent', exits: [id] } });
  const onTrial = world.run(2 * SECOND).having('starting');
  expect(onTrial).not.toEqual([]);
  const answer = { exit: id, ...NO_OUTCOMES, answered: 1, workedAgoMs: 0, slowerSites: 0, losses: [] };
  world.change(upstream.id, { alive: true });
  world.deliver({ type: 'reported', report: { type: 'outcomes', exits: [answer], pools: [] } });
  expect(world.run(MINUTE).having('draining'), world.told()).toEqual(onTrial);
  expect(world.change(spares, { downloads: 0 }).run(MINUTE).exits).toMatchObject([{ id }]);
});
