/** The faults beside one plain death, under steady traffic to sites that are visited again and again. */
import { setTimeout as sleep } from 'node:timers/promises';
import { request } from '../../test/lab/index.js';
import { ignore } from '../../test/lab/sockets.js';
import { startContender } from '../contenders/index.js';
import { CASES } from '../tools/hard-cases.js';
import { atRate, newSite } from '../tools/load.js';
import { fixed, progress, sum } from '../tools/report.js';
import { behindFaults } from '../tools/servers.js';
import { startTlsSite } from '../tools/tls-site.js';

export const upstreams = 8;
export const contenders = ['exitpool', 'mihomo'];
export const anyContender = true;

const PER_SECOND = 10;
const SITES = 20;
/** In this time each site is visited once. */
const ROUND_MS = (1000 * SITES) / PER_SECOND;
const PATIENCE_MS = 15_000;
const BEFORE_MS = 8000;
const VERDICT_AFTER_MS = 3000;

let healthUrls = 0;

export async function run(lab, { contenders, rounds, quick, runtime, faults = /./, together = 1 }) {
  const cases = quick ? [{ ...CASES[0], afterMs: 1000 }] : CASES.filter(({ fault }) => faults.test(fault));
  const runs = cases.flatMap((each) =>
    contenders
      .filter((name) => name.startsWith('exitpool') || !each.isOursOnly)
      .map((name) => ({ ...each, name, results: [] })),
  );
  for (let round = 0; round < rounds; round++) {
    for (let first = 0; first < runs.length; first += together) {
      progress(`hard-cases, round ${round + 1}: ${runs.length - first} runs to go`);
      const stages = [];
      // One by one, since a busy machine would skew the round trips that they measure first.
      for (const each of runs.slice(first, first + together)) stages.push(await setUp(lab, each, runtime));
      await Promise.all(stages.map(async (stage) => stage.run.results.push(await measure(stage))));
      await Promise.all(stages.map(({ contender }) => contender.close()));
    }
  }
  return { tables: [tableOf(runs)], samples: runs };
}

async function setUp(lab, run, runtime) {
  const health = { status: run.startsWithoutHealth ? 'silent' : 204 };
  const healthPath = `/health/${++healthUrls}`;
  lab.origin.routes.set(healthPath, (_, response) => {
    if (health.status !== 'silent') response.writeHead(health.status).end();
  });
  const healthUrl = lab.origin.url(healthPath, 'health.lab.test');
  const secondUrl = run.hasSecondUrl ? lab.origin.url('/generate_204') : undefined;
  const servers = await behindFaults(lab);
  const startedAt = performance.now();
  const contender = await startContender(run.name, lab, {
    ...{ servers, runtime, healthUrl },
    ...{ exits: run.exits ?? 4, health: { secondUrl, interval: run.interval }, isHasty: run.startsWithoutHealth },
  });
  const startMs = performance.now() - startedAt;
  const sites = Array.from({ length: run.isPlain ? 1 : SITES }, () => newSite());
  return { run, origin: lab.origin, site: await startTlsSite(lab), sites, servers, health, contender, startMs };
}

async function measure(stage) {
  const { run, contender, servers } = stage;
  const { afterMs = 15_000 } = run;
  const visits = [];
  const traffic = atRate(
    PER_SECOND,
    (index) => index < ((BEFORE_MS + afterMs) * PER_SECOND) / 1000,
    (index) => visit(stage, (visits[index] = { site: stage.sites[index % stage.sites.length] }), index),
  );
  // Between two visits, so that no answer is on its way.
  await sleep(BEFORE_MS - 400 / PER_SECOND);
  const carried = ({ number }) => visits.filter(({ carrier }) => carrier === number);
  const busiest = servers.toSorted((one, other) => carried(other).length - carried(one).length);
  const sitesOn = (server) => [...new Set(carried(server).map(({ site }) => site))];
  const faultAt = performance.now();
  await run.strike({ ...stage, busiest, sitesOn });
  await sleep(VERDICT_AFTER_MS);
  // The API is behind HAProxy, which may be the one that is stopped.
  const verdict = await contender.verdict?.().catch(ignore);
  await traffic;

  const exposed = visits.filter(({ answeredAt = Infinity }) => answeredAt > faultAt);
  const failed = exposed.filter(({ answeredAt, status = 200 }) => !answeredAt || status !== 200);
  const harmed = run.shouldLeave ? exposed.filter(({ carrier }) => carrier === busiest[0].number) : [];
  const waits = exposed.flatMap(({ startedAt, answeredAt }) => answeredAt - startedAt || []);
  // A connection that waited out a fault began early, and its trouble ended with its answer.
  const held = exposed.filter(({ startedAt, answeredAt }) => answeredAt - startedAt > 1000);
  const ends = [...[...failed, ...harmed].map(({ startedAt }) => startedAt), ...held.map((each) => each.answeredAt)];
  const overMs = Math.max(faultAt, ...ends) - faultAt;
  return {
    exposed: exposed.length,
    failed: failed.length,
    slowestMs: Math.max(...waits),
    overMs: run.startsWithoutHealth ? stage.startMs : overMs > afterMs - ROUND_MS ? Infinity : overMs,
    waitsMs: visits.map(({ startedAt, answeredAt }) => Math.round(answeredAt - startedAt)),
    verdict,
    lastVerdict: await contender.verdict?.(),
    log: await contender.log?.(),
  };
}

async function visit({ run, origin, site, contender: { socks } }, record, index) {
  const note = ({ carrier, status }) => Object.assign(record, { answeredAt: performance.now(), carrier, status });
  record.startedAt = performance.now();
  const answered = run.isPlain
    ? request(socks, origin.url('/who', record.site), { timeoutMs: PATIENCE_MS }).then(note)
    : site.visit(socks, `n${index}.${record.site}`, PATIENCE_MS, note);
  await answered.catch(ignore);
}

function tableOf(runs) {
  const rows = runs.map(({ fault, name, results }) => {
    const all = (key) => results.map((result) => result[key]);
    const overMs = Math.max(...all('overMs'));
    return [
      fault,
      name,
      `${sum(all('failed'))} of ${sum(all('exposed'))}`,
      fixed(Math.max(...all('slowestMs'))),
      overMs === Infinity ? 'not over' : fixed(overMs / 1000, 1),
    ];
  });
  return { title: 'Hard cases', columns: ['Fault', 'Contender', 'Failed', 'Slowest, ms', 'Over after, s'], rows };
}
