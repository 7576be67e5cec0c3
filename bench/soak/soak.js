/** Runs mixed traffic under seeded faults, and gathers the records that are judged. See docs/benchmarks.md. */
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { lookupsOf } from '../../test/lab/resolver.js';
import { dice } from '../../test/lab/seeded.js';
import { commandFaults } from './faults/commands.js';
import { machineFaults } from './faults/machine.js';
import { serverFaults } from './faults/servers.js';
import { siteFaults } from './faults/sites.js';
import { reportOf } from './report.js';
import { runFaults } from './schedule.js';
import { startUsers } from './traffic/users.js';
import { startWatchers } from './watchers.js';
import { KIDS_RATE, SITES, startWorld } from './world.js';

/** A shorter run ends before the processes have warmed up, so their growth is only shown. */
const LONG_MS = 10 * 60_000;
/** A run ends without faults. After a long one, that is time enough for the verdict to clear. */
const CALM_MS = { long: 150_000, short: 3000 };
/** Two readings of the gateway's counts, and time to spare. */
const COUNTED_MS = 3000;

export async function soak(lab, { runtime, durationMs, pauseMs, seed, isUntimed }) {
  const world = { ...(await startWorld(lab, runtime, dice(seed + 1))), outcomes: [] };
  const { cluster, servers, outcomes } = world;
  const leaks = watchForLeaks(lab.origin);
  const watchers = await startWatchers(world);
  const kinds = [serverFaults, siteFaults, commandFaults, machineFaults].flatMap((kindsOf) =>
    kindsOf({ ...world, exits: watchers.exits }),
  );
  const stopUsers = await startUsers(world, dice(seed + 2));
  const [startedAt, isLong] = [performance.now(), durationMs >= LONG_MS];
  const calmMs = isLong ? CALM_MS.long : CALM_MS.short;
  await sleep(2000);
  const faults = await runFaults(kinds, {
    seed,
    pauseMs,
    until: startedAt + durationMs - calmMs,
    renewsUntil: isLong ? startedAt + durationMs / 3 : Infinity,
  });
  await sleep(calmMs);
  const endedAt = performance.now();
  const [ledger, seen] = await Promise.all([stopUsers(), watchers.stop()]);
  await sleep(COUNTED_MS);
  await noteServersTried(cluster, servers, outcomes);
  if (runtime === 'native') leaks.push(...(await lookupsOf(cluster)).filter(isSite).map((site) => ({ site })));
  const run = {
    ...{ startedAt, endedAt, isLong, faults, outcomes, leaks, ledger, ...seen },
    timeOrigin: performance.timeOrigin,
    hasSmallDisk: Boolean(world.disk),
    servers: servers.map(({ number, name, protocol, country, pools }) => ({ number, name, protocol, country, pools })),
    postedTwice: [...lab.origin.posts].flatMap(([id, times]) => (times > 1 ? Number(id) : [])),
    counted: await cluster.api('GET', '/api/users').then(
      ({ body }) => body,
      () => [],
    ),
    rates: { kid: KIDS_RATE },
  };
  return { ...reportOf(run, { isUntimed }), run, log: await cluster.log() };
}

const isSite = (host) => Object.values(SITES).some((sites) => sites.includes(host));

function watchForLeaks(origin) {
  const leaks = [];
  origin.onVisit = (site, carrier) => carrier === 'direct' && isSite(site) && leaks.push({ site });
  return leaks;
}

/** An app cannot see which server lost its connection. The access log can, unless the disk was full or the gateway died. */
async function noteServersTried(cluster, servers, outcomes) {
  const log = await readFile(join(cluster.stateDir, 'access/access.log'), 'utf8');
  const lines = log.matchAll(/:(\d+) accepted tcp:([^:]+):.* server: "(.*)"/g);
  const byClient = new Map();
  for (const [, port, site, name] of lines)
    byClient.set(`${port} ${site}`, [...(byClient.get(`${port} ${site}`) ?? []), name]);
  for (const outcome of outcomes.filter(({ error }) => error))
    outcome.tried = byClient
      .get(`${outcome.clientPort} ${outcome.site}`)
      ?.map((name) => servers.find((server) => server.name === name)?.number);
}
