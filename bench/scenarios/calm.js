/** Jitter, slow sites and dead sites, while every upstream is healthy: any ejection is a false alarm. */
import { createServer } from 'node:net';
import { carrier, freePort, serve } from '../../test/lab/index.js';
import { startContender } from '../contenders/index.js';
import { atRate, newSite } from '../tools/load.js';
import { progress, sum } from '../tools/report.js';
import { behindFaults } from '../tools/servers.js';

export const upstreams = 4;
export const contenders = ['exitpool', 'classic'];

const PER_SECOND = 10;
const [ROUND_TRIP_MS, JITTER_MS] = [50, 300];

export async function run(lab, { contenders, rounds, quick }) {
  const seconds = quick ? 3 : 600;
  const silent = createServer((socket) => socket.resume());
  const silentPort = lab.own(await serve(silent, { host: '127.0.0.1' })).port;
  const refusingPort = await freePort();
  const healthy = () => lab.origin.url('/who', newSite());
  const slow = (index) => lab.origin.url(`/who?delay=${500 + ((index * 377) % 4500)}`, newSite());
  const dead = (port) => () => `https://${newSite()}:${port}/`;
  const mix = [healthy, slow, healthy, dead(silentPort), healthy, slow, healthy, healthy, dead(refusingPort), healthy];

  async function measure(name) {
    const servers = await behindFaults(lab);
    for (const { fault } of servers) fault.delay(ROUND_TRIP_MS, JITTER_MS);
    const { socks, ejections, log, close } = await startContender(name, lab, { servers });
    async function visit(index) {
      const site = mix[index % mix.length];
      const answered = await carrier(socks, site(index), { timeoutMs: 8000 });
      return { live: site === healthy || site === slow, answered };
    }
    const visits = await atRate(PER_SECOND, (index) => index < seconds * PER_SECOND, visit);
    const live = visits.filter((each) => each.live);
    const failed = live.filter(({ answered }) => !answered).length;
    const result = { name, ejections: await ejections(), live: live.length, failed, log: await log?.() };
    await close();
    return result;
  }

  const samples = [];
  for (let round = 0; round < rounds; round++) {
    progress(`calm, round ${round + 1}: ${seconds} s`);
    samples.push(...(await Promise.all(contenders.map(measure))));
  }
  const rows = contenders.map((name) => {
    const total = (key) => sum(samples.filter((sample) => sample.name === name).map((sample) => sample[key]));
    return [name, total('ejections'), `${total('failed')} of ${total('live')}`];
  });
  const columns = ['Contender', 'Healthy exits ejected', 'Failed requests to live sites'];
  return { tables: [{ title: `Calm: ${seconds * rounds} s`, columns, rows }], samples };
}
