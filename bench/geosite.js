// Times `exitpool geosite build` on a folder of lists, start-up and output included. Run `npm run build` first.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const CLI = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
const TARGET_SECONDS = 2;
const RUNS = 5;

const [data] = process.argv.slice(2);
if (!data) {
  console.error('Usage: node bench/geosite.js DATA_DIR (the data folder of v2fly/domain-list-community)');
  process.exit(2);
}

const folder = mkdtempSync(join(tmpdir(), 'exitpool-bench-'));
try {
  const runs = Array.from({ length: RUNS }, () => {
    const startedAt = performance.now();
    const output = execFileSync(process.execPath, [
      CLI,
      'geosite',
      'build',
      data,
      '--out',
      join(folder, 'geosite.dat'),
      '--json',
    ]);
    return { ...JSON.parse(output), seconds: (performance.now() - startedAt) / 1000 };
  }).sort((a, b) => a.seconds - b.seconds);
  const { lists, entries, bytes, seconds } = runs[Math.floor(RUNS / 2)];
  const isReproducible = runs.every(({ sha256 }) => sha256 === runs[0].sha256);
  console.log(
    `${lists} lists, ${entries} entries, ${bytes} bytes, ${isReproducible ? 'the same' : 'DIFFERENT'} in each run`,
  );
  console.log(
    `median ${seconds.toFixed(2)} s of ${runs.map((run) => run.seconds.toFixed(2)).join(', ')}; target ${TARGET_SECONDS} s`,
  );
  process.exitCode = isReproducible && seconds < TARGET_SECONDS ? 0 : 1;
} finally {
  rmSync(folder, { recursive: true });
}
