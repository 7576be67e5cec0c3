import { expect, test } from 'vitest';
import { composeLayout } from '../../../src/cluster/runtime/compose/layout.ts';
import { nativeLayout } from '../../../src/cluster/runtime/native/layout.ts';
import { emptyIntent } from '../../../src/cluster/topology/intent.ts';
import {
  coreNumberOf,
  exitsToRepack,
  MAX_SHARED_CORES,
  Seating,
  SEATS,
  slotAt,
} from '../../../src/cluster/topology/seating.ts';
import { guardOf } from '../../../src/cluster/topology/listeners.ts';
import { Guard } from '../../../src/routing/guard.ts';
import { PINNED_CORES } from '../../../src/upstreams/cores/core.ts';
import { configFrom } from '../../config/config.js';

const newIntent = () => ({ ...emptyIntent(), pools: [{ name: 'a' }, { name: 'b' }] });

/** In one turn. */
function seat(intent, count, { pool = 'a', core = 'xray' } = {}) {
  const seating = new Seating(intent);
  return Array.from({ length: count }, () => {
    const exit = {
      pool,
      core: { ...PINNED_CORES[core], path: core },
      settings: { idleSeconds: 300 },
      phase: { name: 'active' },
    };
    exit.slot = seating.take(exit);
    if (exit.slot) intent.exits.push(exit);
    return exit.slot;
  });
}

test('1,000 exits are spread evenly over four cores, and a pool that grows by ones seldom needs new seats', () => {
  const intent = newIntent();
  const shapes = new Set();
  for (let count = 0; count < 1000; count++) {
    seat(intent, 1);
    shapes.add(intent.cores.map(({ seats }) => seats.length).join());
  }
  const cores = intent.exits.map(({ slot }) => coreNumberOf(slot));
  expect([1, 2, 3, 4].map((core) => cores.filter((each) => each === core).length)).toEqual([250, 250, 250, 250]);
  expect(shapes.size).toBeLessThan(30);
});

test("a free seat goes to its own pool's next exit, and to no other pool's", () => {
  const intent = newIntent();
  const [first] = seat(intent, 3);
  intent.exits.shift();
  expect(seat(intent, 1, { pool: 'b' })).not.toEqual([first]);
  expect(seat(intent, 1)).toEqual([first]);
});

test('when every core is full, an exit gets no seat', () => {
  const slots = seat(newIntent(), MAX_SHARED_CORES * SEATS + 1);
  expect(slots.pop()).toBeUndefined();
  expect(new Set(slots.filter(Boolean)).size).toBe(MAX_SHARED_CORES * SEATS);
});

test("sing-box's cores take no later exit, and the smallest are merged once they are many", () => {
  const intent = newIntent();
  const packs = [5, 1, 5, 2, 5, 3].map((count) => seat(intent, count, { core: 'sing-box' }));
  expect(packs.map(([slot]) => coreNumberOf(slot))).toEqual([1, 2, 3, 4, 5, 6]);
  expect(exitsToRepack(intent)).toEqual([]);
  seat(intent, 5, { core: 'sing-box' });
  expect(exitsToRepack(intent).map(({ slot }) => slot)).toEqual([...packs[1], ...packs[3], ...packs[5]]);
});

test.each([
  ['Linux', nativeLayout({ firstPort: 61000, socketDir: '/run' })],
  ['macOS', nativeLayout({ firstPort: 61000, socketDir: '/run', seatPorts: { from: 33000, to: 43796, moved: [] } })],
  ['Compose', composeLayout({ network: { subnet: '10.213.0.0/24' }, engine: {} })],
])('%s has an address for every seat, apart from every slot, which no client may reach', (_, layout) => {
  const upTo = (last) => Array.from({ length: last }, (_, index) => index + 1);
  const slots = [
    ...upTo(200),
    ...upTo(MAX_SHARED_CORES).flatMap((core) => [0, ...upTo(SEATS)].map((each) => slotAt(core, each))),
  ];
  const addresses = slots
    .flatMap((slot) => Object.values(layout.slot(slot)))
    .map(({ host, port }) => `${host}:${port}`);
  expect(new Set(addresses).size).toBe(2 * slots.length);
  const guard = new Guard(guardOf(configFrom('upstreams: [socks5://a.test:1]'), layout), () => []);
  const listeners = slots.flatMap((slot) => Object.values(layout.slot(slot)));
  expect(listeners.filter(({ host, port }) => !guard.refuses(host, { port }))).toEqual([]);
  expect(addresses.filter((address) => !URL.canParse(`http://${address}`))).toEqual([]);
});
