import { expect, test } from 'vitest';
import { FileTree } from '../../src/cluster/deploy/file-tree.ts';
import { filesIn, scratch } from '../lib/scratch.js';

test("a later run rewrites only what changed, and removes a gone exit's credentials", async () => {
  const folder = await scratch();
  const write = (files) => new FileTree(folder).write(new Map(Object.entries(files)));
  await write({ same: '1', changed: '1', 'exits/exit-1/xray.json': 'old', 'notes.txt': 'mine' });
  const before = await filesIn(folder);
  await write({ same: '1', changed: '2', 'exits/exit-1/v2ray.json': 'new' });
  const after = await filesIn(folder);
  expect(Object.keys(after)).toEqual(['changed', 'exits/exit-1/v2ray.json', 'notes.txt', 'same']);
  expect(after.same).toEqual(before.same);
  expect(after.changed.text).toBe('2');
});
