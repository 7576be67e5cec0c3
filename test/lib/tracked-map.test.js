import { expect, test } from 'vitest';
import { TrackedMap } from '../../src/lib/tracked-map.ts';
import { seeded } from '../lab/seeded.js';

test('every snapshot keeps what the map held when it was taken', () => {
  const [map, random, taken] = [new TrackedMap(), seeded(1), []];
  for (let step = 0; step < 5000; step++) {
    const key = `k${Math.floor(random() * 1000)}`;
    if (random() < 0.3) map.delete(key);
    else map.set(key, step);
    if (step % 200 === 0) taken.push([map.snapshot(), Object.fromEntries(map), key]);
  }
  for (const [snapshot, held, key] of taken) {
    expect(Object.fromEntries(snapshot)).toEqual(held);
    expect([snapshot.get(key), snapshot.has(key), snapshot.size]).toEqual([
      held[key],
      key in held,
      Object.keys(held).length,
    ]);
  }
});
