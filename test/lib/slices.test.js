import { expect, test, vi } from 'vitest';
import { readingOf } from '../../src/upstreams/subscriptions/formats/read.ts';
import { inSlices } from '../../src/lib/slices.ts';

test('other work gets its turns while a long list is read', async ({ onTestFinished }) => {
  let now = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now++);
  let turns = 0;
  let next = setImmediate(function count() {
    turns++;
    next = setImmediate(count);
  });
  onTestFinished(() => (clock.mockRestore(), clearImmediate(next)));
  const links = Array.from({ length: 500 }, (_, index) => `socks://127.0.0.1:${index + 1}`);
  const { upstreams } = await inSlices(readingOf(links.join('\n')));
  expect(upstreams).toHaveLength(500);
  expect(turns).toBeGreaterThan(20);
});
