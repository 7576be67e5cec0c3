/** Jitter and bad sites, while every upstream is healthy: any ejection or move is a false alarm. */
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, request, serve } from '../../test/lab/index.js';
import { ignore } from '../../test/lab/sockets.js';
import { startContender } from '../contenders/index.js';
import { atRate, newSite } from '../tools/load.js';
import { fixed, progress, sum } from '../tools/report.js';
import { behindFaults } from '../tools/servers.js';
import { startTlsSite } from '../tools/tls-site.js';

export const upstreams = 8;
export const contenders = ['exitpool', 'mihomo'];
export const anyContender = true;

const PER_SECOND = 10;
const [ROUND_TRIP_MS, JITTER_MS] = [50, 300];
const SITES_PER_KIND = 7;
const timeoutMs = 10_000;
const MIX = ['tls', 'slowTls', 'get', 'silent', 'tls', 'slowGet', 'post', 'forbidden', 'closed', 'tls'];
const BAD = ['silent', 'closed', 'forbidden'];

export async function run(lab, { contenders, rounds, quick, runtime }) {
  const seconds = quick ? 3 : 600;
  const kinds = await kindsOfVisit(lab);
  const samples = [];
  for (let round = 0; round < rounds; round++) {
    progress(`calm, round ${round + 1}: ${seconds} s`);
    samples.push(...(await Promise.all(contenders.map((name) => measure(lab, { name, runtime, kinds, seconds })))));
  }
  const rows = contenders.map((name) => {
    const total = (key) => sum(samples.filter((sample) => sample.name === name).map((sample) => sample[key]));
    const shares = [`${total('moved')} of ${total('sites')}`, `${total('failed')} of ${total('live')}`];
    return [name, fixed(total('ejections')), ...shares, total('doubled')];
  });
  const columns = ['Exits ejected', 'Healthy sites that moved', 'Failed, to healthy sites', 'POSTs seen twice'];
  return { tables: [{ title: `Calm: ${seconds * rounds} s`, columns: ['Contender', ...columns], rows }], samples };
}

/** Each takes the proxy and a host that is new, and gives `{ carrier }`. */
async function kindsOfVisit({ origin, ...lab }) {
  const silent = createServer((socket) => socket.resume());
  const ports = { silent: lab.own(await serve(silent, { host: '127.0.0.1' })).port, closed: await freePort() };
  const [quick, slow] = [await startTlsSite(lab), await startTlsSite(lab)];
  const delayOf = (host) => 500 + ((parseInt(host.slice(1)) * 377) % 4500);
  slow.treat = (host) => sleep(delayOf(host));
  const handshake = (site) => (socks, host) => site.visit(socks, host, timeoutMs, (answer) => answer);
  const plain = (pathOf, method) => (socks, host) =>
    request(socks, origin.url(pathOf(host), host), { method, timeoutMs });
  const dead = (port) => (socks, host) => request(socks, `https://${host}:${port}/`, { timeoutMs });
  return {
    tls: handshake(quick),
    slowTls: handshake(slow),
    get: plain(() => '/who'),
    slowGet: plain((host) => `/who?delay=${delayOf(host)}`),
    post: plain((host) => `/count/${host}?delay=${delayOf(host)}`, 'POST'),
    forbidden: plain(() => '/status/403'),
    silent: dead(ports.silent),
    closed: dead(ports.closed),
  };
}

async function measure(lab, { name, runtime, kinds, seconds }) {
  const servers = await behindFaults(lab);
  for (const { fault } of servers) fault.delay(ROUND_TRIP_MS, JITTER_MS);
  const { socks, ejections, log, close } = await startContender(name, lab, { servers, runtime, exits: 4 });
  const sites = Array.from({ length: MIX.length * SITES_PER_KIND }, () => newSite());
  async function visit(index) {
    const [kind, site] = [MIX[index % MIX.length], sites[index % sites.length]];
    const host = `n${index}.${site}`;
    return { kind, site, host, carrier: (await kinds[kind](socks, host).catch(ignore))?.carrier };
  }
  const visits = await atRate(PER_SECOND, (index) => index < seconds * PER_SECOND, visit);
  const live = visits.filter(({ kind }) => !BAD.includes(kind));
  const healthy = [...new Set(live.map(({ site }) => site))];
  const carriersOf = (site) => new Set(live.flatMap((each) => (each.site === site && each.carrier) || []));
  const result = {
    name,
    ejections: await ejections?.(),
    sites: healthy.length,
    moved: healthy.filter((site) => carriersOf(site).size > 1).length,
    live: live.length,
    failed: live.filter(({ carrier }) => !carrier).length,
    doubled: live.filter(({ host }) => lab.origin.posts.get(host) > 1).length,
    visits: live,
    log: await log?.(),
  };
  await close();
  return result;
}
