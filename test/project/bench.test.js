import { execa } from 'execa';
import { expect, test } from 'vitest';
import { ROOT } from '../lab/index.js';

test('the benchmarks load in plain Node, which reads no TypeScript', async () => {
  expect((await execa(process.execPath, ['bench/run.js', '--help'], { cwd: ROOT })).stdout).toContain('failover');
});
