/** SIGKILLs at random moments, while users are added and one of them moves data. After each, nothing may be missing. */
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { prepareCluster, request } from '../../test/lab/index.js';
import { signalGroup } from '../../test/lab/processes.js';
import { seeded } from '../../test/lab/seeded.js';
import { progress } from '../tools/report.js';

const PIECE = 100_000;
/** A request and its reply's head. */
const OVERHEAD = 400;
/** What a gateway that dies may take with it: a second between readings, and time to store one. */
const INTERVAL_MS = 1500;
const MOMENTS = [
  'the supervisor, while it starts',
  'the supervisor, at work',
  'the supervisor, at work',
  'every process, at work',
];

export async function kills(lab, { count, seed }) {
  const random = seeded(seed);
  const cluster = await prepareCluster(lab, {
    profile: { users: [{ name: 'ann', password: 'secret' }], pools: { default: { exits: 2 } } },
  });
  await cluster.start({ exits: 2 });
  const proxy = { ...cluster.socks, user: 'ann', password: 'secret' };
  const [problems, done] = [[], new Map(MOMENTS.map((moment) => [moment, 0]))];
  const users = new Set(['ann']);
  let counted = 0;

  for (let round = 1; round <= count; round++) {
    const moment = MOMENTS[(round - 1) % MOMENTS.length];
    const everything = moment.startsWith('every');
    const victims = everything ? Object.values(await cluster.processes()) : [];
    const work = { isOver: false, arrivals: [], tries: 0 };
    const busy = Promise.all([download(lab, proxy, work), addUsers(cluster, `r${round}`, users, work)]);
    if (moment.endsWith('starts')) {
      await cluster.stop('SIGKILL');
      await cluster.launch();
    }
    await sleep(random() * 2000);
    const killedAt = performance.now();
    const stopping = cluster.stop('SIGKILL');
    for (const pid of victims) signalGroup(pid, 'SIGKILL');
    work.isOver = true;
    await Promise.all([stopping, busy]);

    const complain = (problem) => problems.push(`kill ${round} (${moment}): ${problem}`);
    for (const path of await unreadableIn(cluster.dir)) complain(`${path} is half written`);
    await cluster.start({ exits: 2 });
    const { body: listed } = await cluster.api('GET', '/api/users');
    for (const name of users) if (!listed.some((user) => user.name === name)) complain(`the user ${name} is gone`);
    const used = listed.find(({ name }) => name === 'ann').used_bytes - counted;
    const safe = work.arrivals.filter((at) => !everything || at < killedAt - INTERVAL_MS).length;
    if (used < safe * PIECE || used > work.tries * (PIECE + OVERHEAD))
      complain(`${used} bytes were counted of ${safe * PIECE}`);
    if (!everything && work.arrivals.length < work.tries) complain('a download failed');
    await request(proxy, lab.origin.url()).catch((error) => complain(`no traffic afterwards: ${error.message}`));
    counted = (await cluster.api('GET', '/api/users')).body.find(({ name }) => name === 'ann').used_bytes;
    done.set(moment, done.get(moment) + 1);
    progress(`kill ${round}: ${moment}`);
  }
  const log = await cluster.log();
  if (/damaged| error /.test(log)) problems.push(`a start was not clean: ${/.*(damaged| error ).*/.exec(log)[0]}`);
  const rows = [...done, ['Users added meanwhile', users.size - 1], ['Problems', problems.length]];
  return { tables: [{ title: `${count} SIGKILLs`, columns: ['Killed', 'Times'], rows }], problems, log };
}

async function download(lab, proxy, work) {
  for (; !work.isOver; await sleep(50)) {
    work.tries++;
    await request(proxy, lab.origin.url(`/bytes/${PIECE}`)).then(
      () => work.arrivals.push(performance.now()),
      () => {},
    );
  }
}

/** Only an addition that was answered has to last. */
async function addUsers(cluster, prefix, users, work) {
  for (let number = 0; !work.isOver; number++, await sleep(250)) {
    const name = `${prefix}-${number}`;
    if ((await cluster.api('POST', '/api/users', { name }).catch(() => {}))?.status === 200) users.add(name);
  }
}

async function unreadableIn(dir) {
  const unreadable = [];
  for (const path of await readdir(dir, { recursive: true })) {
    if (!/\.(json|cfg)$/.test(path)) continue;
    const text = await readFile(join(dir, path), 'utf8');
    try {
      if (path.endsWith('.json')) JSON.parse(text);
      else if (!text.includes('server supervisor')) unreadable.push(path);
    } catch {
      unreadable.push(path);
    }
  }
  return unreadable;
}
