/** One cluster at the usual size and one at ten times that. See docs/benchmarks.md. */
import { randomUUID } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort } from '../../test/lab/index.js';
import { ignore } from '../../test/lab/sockets.js';
import { startDeadUpstream } from '../../test/lab/upstreams.js';
import { isServing, prepareExitpool, supervisorOf } from '../contenders/exitpool.js';
import { startV2ray } from '../contenders/programs.js';
import { inParallel, newSite, Stream } from '../tools/load.js';
import { startRawOrigin } from '../tools/origin.js';
import { fixed, median, progress, spread } from '../tools/report.js';
import { childrenOf, cpuSeconds, megabytes, openFileLimit, totalMegabytes } from '../tools/usage.js';

export const upstreams = 0;
export const contenders = ['exitpool'];

const USUAL = { upstreams: 5000, exits: 6, pools: 2, connections: 1000 };
const TENFOLD = { upstreams: 50_000, exits: 64, pools: 20, connections: 10_000 };
const FULL = { sizes: [USUAL, TENFOLD], settleMs: 10_000, idleMs: 15_000 };
const QUICK = {
  sizes: [{ upstreams: 500, exits: 2, pools: 1, connections: 100 }, USUAL],
  settleMs: 1000,
  idleMs: 2000,
};
const ONE_LIVES_IN = 10;
const COUNTRIES = ['Germany', 'Japan', 'Canada', 'Singapore', 'France'];
const PAGES = ['/api/overview', '/api/upstreams', '/metrics'];
/** What a process on the path holds besides its two descriptors for each connection. */
const OTHER_DESCRIPTORS = 500;
const DIALLERS = 32;
const PING = Buffer.alloc(64);
const WAIT = { timeoutMs: 600_000, everyMs: 200 };

const ROWS = [
  ['upstreams', 'Upstreams'],
  ['exits', 'Exits'],
  ['pools', 'Pools'],
  ['connections', 'Connections asked for'],
  ['echoed', 'Connections that echoed again'],
  ['startS', 'Until all exits serve, s', 1],
  ['startCpuS', "The supervisor's CPU until then, s", 1],
  ['reloadMs', 'A reload, ms'],
  ['replaceMs', 'Replacing a dead exit, ms'],
  ...PAGES.map((path) => [path, `GET ${path}, ms`, 1]),
  ['longestWaitMs', 'Longest wait for the API, ms'],
  ['peakMb', "The supervisor's peak, MB"],
  ['settledMb', 'Settled, MB'],
  ['idlePercent', 'Idle, % of a core', 1],
  ['loadedMb', 'All processes with the connections open, MB'],
];

export async function run(lab, { rounds, quick }) {
  const { sizes, ...timing } = quick ? QUICK : FULL;
  const { ports } = await startRawOrigin(lab);
  // The gateway keeps its last sixteenth for other clients.
  const room = Math.floor(((openFileLimit() - OTHER_DESCRIPTORS) / 2) * (15 / 16));
  const share = Math.min(1, room / sizes.at(-1).connections);
  if (share < 1) progress(`the limit on open files leaves room for only ${room} connections`);
  const samples = sizes.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, size] of sizes.entries()) {
      progress(`scale: ${size.upstreams} upstreams, round ${round + 1}`);
      const fitted = { ...size, connections: Math.floor(size.connections * share) };
      samples[index].push({ ...fitted, ...(await measure(lab, fitted, { ...timing, echoPort: ports.echo })) });
    }
  }
  const rows = ROWS.map(([key, title, digits]) => {
    const [small, large] = samples.map((results) => results.map((result) => result[key]));
    return [title, spread(small, digits), spread(large, digits), fixed(median(large) / median(small), 1)];
  });
  return { tables: [{ title: 'Scale', columns: ['Measure', 'Usual', 'Ten times', 'Ratio'], rows }], samples };
}

async function measure(lab, size, { settleMs, idleMs, echoPort }) {
  const doomed = await lab.addUpstream({ protocol: 'vmess', name: 'doomed group0' });
  const cluster = await prepareExitpool(lab, 'native', await profileFor(lab, size, doomed));
  const open = (pool) => openEcho(cluster, pool, echoPort);
  const serving = async () => (await cluster.nodes().catch(() => [])).filter(isServing);
  const isFull = async () => (await serving()).length >= size.exits;

  const startMs = await timed(async () => {
    await cluster.launch();
    await cluster.until(isFull, { ...WAIT, what: 'all exits to serve' });
  });
  const pid = await supervisorOf(cluster);
  const result = { startS: startMs / 1000, startCpuS: cpuSeconds(pid).own };
  await sleep(settleMs);
  const cpuBefore = cpuSeconds(pid).own;
  await sleep(idleMs);
  result.idlePercent = ((cpuSeconds(pid).own - cpuBefore) * 100_000) / idleMs;
  result.settledMb = megabytes(pid);

  const stopWatching = watchApi(cluster);
  try {
    for (const path of PAGES) result[path] = await pageMs(cluster, path);
    result.reloadMs = await timed(async () => {
      const { status, body } = await cluster.api('POST', '/api/reload');
      if (status !== 200) throw new Error(`The reload failed: ${JSON.stringify(body)}`);
    });

    const isDoomed = ({ name }) => name === doomed.name;
    if (!(await serving()).some(isDoomed)) throw new Error('The server that is to die has no exit');
    await doomed.kill();
    const isReplaced = async () => {
      // Traffic is what gives a dead exit away.
      void open(0).then((stream) => stream.close(), ignore);
      const nodes = await serving();
      return nodes.length >= size.exits && !nodes.some(isDoomed);
    };
    result.replaceMs = await timed(() => cluster.until(isReplaced, { ...WAIT, everyMs: 100, what: 'a replacement' }));

    Object.assign(result, await holdConnections(cluster, size, open, pid));
  } finally {
    result.longestWaitMs = await stopWatching();
  }
  Object.assign(result, { peakMb: megabytes(pid, 'VmHWM'), log: await cluster.log() });
  await cluster.close();
  return result;
}

/** Each pool matches its own share of one subscription by name, and is reached by an ending of its own. */
async function profileFor(lab, size, doomed) {
  const secrets = Array.from({ length: size.upstreams - 1 }, () => randomUUID());
  const lives = (index) => Math.floor(index / size.pools) % ONE_LIVES_IN === 0;
  const accounts = secrets.filter((_, index) => lives(index));
  const live = await startSharedServer(lab, accounts);
  const dead = lab.own(await startDeadUpstream({ kind: 'refusing', name: 'refusing' }));
  const links = secrets.map((secret, index) => {
    const { host, port } = lives(index) ? live : dead;
    const group = index % size.pools;
    const name = `${COUNTRIES[group % COUNTRIES.length]} ${index} group${group}`;
    return `vless://${secret}@${host}:${port}?encryption=none#${encodeURIComponent(name)}`;
  });
  const file = join(lab.folder, `subscription-${size.upstreams}.txt`);
  await writeFile(file, links.join('\n'));
  const names = Array.from({ length: size.pools }, (_, pool) => (pool === 0 ? 'default' : `pool${pool}`));
  const settingsOf = (pool) => ({
    match: { name: `group${pool}$`, exclude: 'trial|expired' },
    exits: Math.floor(size.exits / size.pools) + Number(pool < size.exits % size.pools),
  });
  return {
    // The lower tier makes sure that it gets an exit.
    upstreams: [{ link: doomed.link, tier: 0 }],
    subscriptions: [{ file }],
    pools: Object.fromEntries(names.map((name, pool) => [name, settingsOf(pool)])),
    routing: { rules: names.map((to, pool) => ({ domain: `domain:ending${pool}`, to })) },
  };
}

/** VLESS, since a VMess server tries each of its accounts on every connection. */
async function startSharedServer(lab, accounts) {
  const listen = { host: '127.0.0.1', port: await freePort() };
  const settings = { clients: accounts.map((id) => ({ id })), decryption: 'none' };
  const inbounds = [{ listen: listen.host, port: listen.port, protocol: 'vless', settings }];
  const outbounds = [{ protocol: 'freedom', settings: { redirect: '127.0.0.1:0' } }];
  await startV2ray(lab, { inbounds, outbounds }, listen);
  return listen;
}

async function openEcho({ socks }, pool, port) {
  const stream = await Stream.open(socks, port, newSite(`ending${pool}`));
  await stream.exchange(PING);
  return stream;
}

async function holdConnections(cluster, { connections, pools }, open, supervisor) {
  const streams = [];
  let [asked, echoed] = [0, 0];
  const deadline = performance.now() + WAIT.timeoutMs;
  await inParallel(DIALLERS, async () => {
    while (asked < connections && performance.now() < deadline)
      await open(asked++ % pools).then((stream) => streams.push(stream), ignore);
  });
  const unchecked = [...streams];
  await inParallel(DIALLERS, async () => {
    for (let stream; performance.now() < deadline && (stream = unchecked.pop());)
      await stream.exchange(PING).then(() => (echoed += 1), ignore);
  });
  const processes = await cluster.processes();
  const loadedMb = totalMegabytes([supervisor, ...Object.values(processes), ...childrenOf(processes.haproxy)]);
  for (const stream of streams) stream.close();
  return { echoed, loadedMb };
}

/** Keeps a cheap request under way. Gives the function that ends this and tells the longest wait. */
function watchApi(cluster) {
  let [longestMs, going] = [0, true];
  const done = (async () => {
    for (; going; await sleep(50))
      longestMs = Math.max(longestMs, await timed(() => cluster.api('GET', '/api/failover/status').catch(ignore)));
    return longestMs;
  })();
  return () => {
    going = false;
    return done;
  };
}

async function pageMs(cluster, path) {
  const fetchPage = async () => {
    const { status } = await cluster.admin(path);
    if (status !== 200) throw new Error(`${path} answered ${status}`);
  };
  const times = [];
  while (times.length < 9) times.push(await timed(fetchPage));
  return median(times);
}

async function timed(work) {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}
