// `npm run bench`: exitpool beside other balancers, on the same upstreams and faults. See docs/benchmarks.md.
import { Argument, InvalidArgumentError, Option, program } from 'commander';
import { writeFile } from 'node:fs/promises';
import { ensureBuild } from '../scripts/bootstrap.js';
import { startLab } from '../test/lab/index.js';
import { CONTENDERS, installed } from './contenders/index.js';
import * as calm from './scenarios/calm.js';
import * as clash from './scenarios/clash.js';
import * as crowd from './scenarios/crowd.js';
import * as dashboard from './scenarios/dashboard.js';
import * as dataPath from './scenarios/data-path.js';
import * as failover from './scenarios/failover.js';
import * as footprint from './scenarios/footprint.js';
import * as hardCases from './scenarios/hard-cases.js';
import * as replicas from './scenarios/replicas.js';
import * as restart from './scenarios/restart.js';
import * as rate from './scenarios/rate.js';
import * as rules from './scenarios/rules.js';
import * as scale from './scenarios/scale.js';
import * as scouting from './scenarios/scouting.js';
import * as uneven from './scenarios/uneven.js';
import { describeMachine, markdown, progress } from './tools/report.js';
import * as users from './scenarios/users.js';

const SCENARIOS = {
  failover,
  'hard-cases': hardCases,
  'data-path': dataPath,
  uneven,
  scouting,
  footprint,
  users,
  restart,
  rate,
  rules,
  clash,
  dashboard,
  calm,
  scale,
  crowd,
  replicas,
};
const ON_REQUEST = ['hard-cases', 'calm', 'scale', 'crowd', 'replicas'];
const UNDER_COMPOSE = ['failover', 'hard-cases', 'calm', 'scouting', 'users', 'crowd'];

program
  .name('npm run bench --')
  .addArgument(
    new Argument('[scenario...]', `by default all but ${ON_REQUEST.join(', ')}`).choices(Object.keys(SCENARIOS)),
  )
  .option('--only <contenders>', `a comma-separated list from ${Object.keys(CONTENDERS).join(', ')}`, readContenders)
  .option(
    '--rounds <n>',
    'how often to measure (default: 3 for data-path, 5 for replicas, 9 for crowd, 10 for users, restart, rules and dashboard, else 1)',
    readCount,
  )
  .option('--together <n>', 'how many runs of failover or hard-cases share their time (default: 2 and 1)', readCount)
  .option('--faults <pattern>', 'only the faults whose row matches, such as "^drop"', (source) => new RegExp(source))
  .option('--quick', 'very short runs, which only show that the benchmarks work')
  .addOption(new Option('--runtime <runtime>', "exitpool's runtime").choices(['native', 'compose']).default('native'))
  .option('--json <file>', 'also write the tables and every sample there')
  .parse();

const { only, rounds, together, faults, quick = false, runtime, json } = program.opts();
const compose = runtime === 'compose';
const byDefault = (compose ? UNDER_COMPOSE : Object.keys(SCENARIOS)).filter((name) => !ON_REQUEST.includes(name));
const chosen = program.args.length > 0 ? program.args : byDefault;
if (compose && !(process.env.EXITPOOL_LAB_HOST && chosen.every((name) => UNDER_COMPOSE.includes(name))))
  program.error(`--runtime compose is for ${UNDER_COMPOSE.join(', ')}, under node test/cluster/docker/with-engine.js`);

await ensureBuild();
const wanted = compose
  ? (only ?? ['exitpool'])
  : (only ?? [...new Set(chosen.flatMap((name) => SCENARIOS[name].contenders))]);
const versions = await installed(wanted);
const report = { machine: await describeMachine(), runtime, quick, versions, tables: [], samples: {} };
console.log(markdown.header(report));

let lab;
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void stop(130));

for (const name of chosen) {
  const scenario = SCENARIOS[name];
  const candidates = scenario.anyContender ? (only ?? scenario.contenders) : scenario.contenders;
  const contenders = candidates.filter((each) => versions[each]);
  if (contenders.length === 0) continue;
  const startedAt = performance.now();
  try {
    lab = await startLab({ upstreams: Array(scenario.upstreams).fill('vmess') });
    const times = rounds ?? (quick ? 1 : (scenario.rounds ?? 1));
    const { tables, samples } = await scenario.run(lab, {
      contenders,
      rounds: times,
      together,
      faults,
      quick,
      runtime,
    });
    for (const table of tables) console.log(markdown.table(table));
    report.tables.push(...tables);
    report.samples[name] = samples;
  } catch (error) {
    console.error(`${name} failed:`, error);
    process.exitCode = 1;
  } finally {
    await lab?.close();
  }
  progress(`${name} took ${Math.round((performance.now() - startedAt) / 1000)} s`);
  if (json) await writeFile(json, `${JSON.stringify(report, undefined, 2)}\n`);
}

async function stop(status) {
  await lab?.close();
  process.exit(status);
}

function readContenders(text) {
  const names = text.split(',');
  const unknown = names.find((name) => !Object.hasOwn(CONTENDERS, name));
  if (unknown !== undefined) throw new InvalidArgumentError(`Choose from ${Object.keys(CONTENDERS).join(', ')}.`);
  return [...new Set(names)];
}

function readCount(text) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Give a whole number from 1.');
  return Number(text);
}
