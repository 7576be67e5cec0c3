// `npm run soak`. See docs/benchmarks.md.
import { InvalidArgumentError, Option, program } from 'commander';
import { writeFile } from 'node:fs/promises';
import { ensureBuild } from '../../scripts/bootstrap.js';
import { startLab } from '../../test/lab/index.js';
import { markdown } from '../tools/report.js';
import { kills } from './kills.js';
import { rerunWithOwnMounts } from './small-disk.js';
import { soak } from './soak.js';
import { UPSTREAMS } from './world.js';

program
  .name('npm run soak --')
  .option('--minutes <n>', 'how long to run', readNumber, 30)
  .option('--pause <seconds>', 'the mean time between the starts of two faults', readNumber, 5)
  .option('--seed <n>', 'fixes the order of the faults and their lengths', readNumber, 1)
  .option(
    '--kills <n>',
    'instead, kill a native cluster so many times, and check its users and their usage',
    readNumber,
  )
  .addOption(new Option('--runtime <runtime>').choices(['native', 'compose']).default('native'))
  .option('--untimed', 'fail only on what no stall of the machine can cause, and print the rest')
  .option('--log <file>', "write the cluster's log there")
  .option('--records <file>', 'write all that was judged there, as JSON')
  .parse();

const { minutes, pause, seed, runtime, log, records, untimed, kills: count } = program.opts();
if (!count) await rerunWithOwnMounts();
await ensureBuild();
const lab = await startLab(count ? { upstreams: ['vmess', 'vmess'] } : { upstreams: UPSTREAMS, faults: true });
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => void lab.close().finally(() => process.exit(130)));
try {
  const result = await (count
    ? kills(lab, { count, seed })
    : soak(lab, { runtime, seed, durationMs: minutes * 60_000, pauseMs: pause * 1000, isUntimed: untimed }));
  for (const table of result.tables) console.log(markdown.table(table));
  if (result.remarks?.length) console.log(['Found by the timed checks:', ...result.remarks].join('\n- '));
  console.log(result.problems.length > 0 ? ['Problems:', ...result.problems].join('\n- ') : 'No problem.');
  if (log) await writeFile(log, result.log);
  if (records && result.run) await writeFile(records, JSON.stringify(result.run));
  process.exitCode = result.problems.length > 0 ? 1 : 0;
} finally {
  await lab.close();
}

function readNumber(text) {
  if (!(Number(text) > 0)) throw new InvalidArgumentError('Give a number above 0.');
  return Number(text);
}
