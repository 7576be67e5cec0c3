import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { coalesce } from '../../src/lib/coalesce.ts';

test('calls during a run share the next one, even when that run fails', async () => {
  const runs = [];
  const run = coalesce(() => new Promise((resolve, reject) => runs.push({ resolve, reject })));
  const first = run();
  await nextTurn();
  const later = [run(), run()];
  await nextTurn();
  expect(runs).toHaveLength(1);

  runs[0].reject(new Error('disk full'));
  await expect(first).rejects.toThrow('disk full');
  await nextTurn();
  runs[1].resolve('second');
  expect(await Promise.all(later)).toEqual(['second', 'second']);
  expect(runs).toHaveLength(2);
});
