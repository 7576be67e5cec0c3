import { expect, test } from 'vitest';
import { watchCapacity } from '../../../src/cluster/haproxy/capacity.ts';

function warningsAt(fileLimit, counts) {
  const warnings = [];
  counts.forEach(watchCapacity(fileLimit, (message) => warnings.push(message)));
  return warnings;
}

test('a low limit on open files is named at once, with the remedy', () => {
  expect(warningsAt(1024, [])).toEqual([expect.stringMatching(/only 1024 files.*312 connections.*ulimit -Hn/)]);
  expect(warningsAt(20_000, [0, 5000])).toEqual([]);
});

test('it warns once each time that the connections come near the limit', () => {
  const warnings = warningsAt(20_000, [9000, 9800, 8000, 9500, 100, 9100]);
  expect(warnings.map((warning) => parseInt(warning))).toEqual([9000, 9100]);
});

test("HAProxy's own ceiling holds however many files may be opened", () => {
  expect(warningsAt(Infinity, [20_000, 32_000])).toEqual([expect.stringMatching(/^32000 .* second cluster/)]);
});
