/** Links of very different speeds, under light traffic and under heavy. */
import { setTimeout as sleep } from 'node:timers/promises';
import { ignore } from '../../test/lab/sockets.js';
import { startContender } from '../contenders/index.js';
import { atRate, inParallel, Stream } from '../tools/load.js';
import { mean, progress, rotated, spread, sum } from '../tools/report.js';
import { behindFaults } from '../tools/servers.js';

const MEGABITS = [100, 40, 10, 2];
const SIZE = 1e6;
const REQUEST = Buffer.from(`GET /bytes/${SIZE} HTTP/1.1\r\nHost: site.test\r\nConnection: close\r\n\r\n`);
const FULL = { requests: 40, patienceMs: 15_000, warmMs: 2000, measureMs: 6000 };
const QUICK = { requests: 4, patienceMs: 1500, warmMs: 200, measureMs: 800 };

export const upstreams = MEGABITS.length;
export const contenders = ['exitpool-no-affinity', 'classic', 'v2ray'];
export const anyContender = true;

export async function run(lab, { contenders, rounds, quick }) {
  const setting = { ...(quick ? QUICK : FULL), port: lab.origin.ports.http };
  const samples = Object.fromEntries(contenders.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    progress(`uneven links, round ${round + 1}`);
    const running = [];
    for (const name of rotated(contenders, round)) {
      const servers = await behindFaults(lab);
      servers.forEach(({ fault }, index) => fault.limit(MEGABITS[index]));
      running.push(await startContender(name, lab, { servers }));
    }
    // Each has links of its own, so the light runs can share their time.
    const light = await Promise.all(running.map(({ socks }) => lightTraffic(socks, setting)));
    for (const [index, { name, socks, log, close }] of running.entries()) {
      samples[name].push({ ...light[index], megabits: await goodput(socks, setting), log: await log?.() });
      await close();
    }
  }
  return { tables: [tableOf(samples, setting)], samples };
}

async function lightTraffic(socks, { port, requests, patienceMs }) {
  async function download() {
    const startedAt = performance.now();
    const stream = await Stream.open(socks, port).catch(ignore);
    const finished = await stream?.exchange(REQUEST, SIZE, patienceMs).catch(ignore);
    stream?.close();
    return finished ? performance.now() - startedAt : undefined;
  }
  const times = await atRate(4, (index) => index < requests, download);
  return { meanMs: mean(times.map((ms) => ms ?? patienceMs)), unfinished: times.filter((ms) => !ms).length };
}

async function goodput(socks, { port, warmMs, measureMs }) {
  const streams = [];
  let going = true;
  const downloaders = inParallel(8, async () => {
    while (going) {
      const stream = await Stream.open(socks, port).catch(ignore);
      if (!stream) continue;
      streams.push(stream);
      if (going) await stream.exchange(REQUEST, SIZE, warmMs + measureMs).catch(ignore);
      stream.close();
    }
  });
  const received = () => sum(streams.map((stream) => stream.received));
  await sleep(warmMs);
  const [before, startedAt] = [received(), performance.now()];
  await sleep(measureMs);
  const megabits = ((received() - before) * 8) / 1000 / (performance.now() - startedAt);
  going = false;
  for (const stream of streams) stream.close();
  await downloaders;
  return megabits;
}

function tableOf(samples, { patienceMs }) {
  const rows = Object.entries(samples).map(([name, results]) => {
    const all = (key) => results.map((result) => result[key]);
    const shares = all('megabits').map((megabits) => (100 * megabits) / sum(MEGABITS));
    return [name, spread(all('meanMs')), sum(all('unfinished')), spread(all('megabits')), spread(shares)];
  });
  const light = ['Mean for 1 MB, ms', `Unfinished after ${patienceMs / 1000} s`];
  return { title: 'Uneven links', columns: ['Contender', ...light, '8 streams, Mbit/s', '% of the links'], rows };
}
