/** How closely a user is held to their rate, and what that does to their small requests, to others and to the gateway. */
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { CONTENDERS } from '../contenders/index.js';
import { clientHello, inParallel, Stream } from '../tools/load.js';
import { startRawOrigin } from '../tools/origin.js';
import { fixed, median, progress, spread, sum } from '../tools/report.js';
import { cpuSeconds, megabytes } from '../tools/usage.js';

export const upstreams = 4;
export const contenders = ['exitpool'];

const BLOCK = randomBytes(64 * 1024);
const RATES = { '8Mbit': 8, '64kbit': 0.064, '500Mbit': 500 };
/** The site answers each kilobyte of an upload with a byte. */
const DIRECTIONS = {
  down: { port: 'bulk', scale: 1, start: (stream) => stream.exchange(Buffer.from('x'), 1, 60_000) },
  up: { port: 'sink', scale: 1000, start: (stream) => stream.flood(BLOCK) },
};

export async function run(lab, { rounds, quick }) {
  const { ports } = await startRawOrigin(lab);
  const { cluster, processes } = lab.own(
    await CONTENDERS.exitpool.start(lab, {
      servers: lab.upstreams,
      runtime: 'native',
      healthUrl: lab.origin.url('/generate_204'),
    }),
  );
  const add = async (name, rate) => {
    await cluster.api('POST', '/api/users', { name, password: 'secret', rate });
    return { ...cluster.socks, user: name, password: 'secret' };
  };
  const rig = { ports, gateway: (await processes()).gateway, seconds: quick ? 1 : 10, hello: await clientHello() };
  const free = await add('free');
  const samples = { cases: {}, alone: [], beside: [] };
  const limited = {};
  for (const rate of Object.keys(RATES)) limited[rate] = await add(rate, rate);
  for (let round = 0; round < rounds; round++) {
    for (const [rate, user] of Object.entries(limited))
      for (const direction of Object.keys(DIRECTIONS))
        for (const count of [1, 20]) {
          progress(`rate, round ${round + 1}: ${rate}, ${direction}, ${count}`);
          (samples.cases[[rate, direction, count]] ??= []).push(
            await measure(rig, user, direction, count, RATES[rate]),
          );
        }
    // The machine's speed drifts, so the two take short turns.
    for (let turn = 0; turn < (quick ? 1 : 5); turn++) {
      samples.alone.push(await speedOf(rig, free));
      const streams = await startStreams(rig, limited['8Mbit'], 'down', 20);
      // Until the socket buffers on the way are full, these take the machine's time as any download does.
      await sleep(400 * rig.seconds);
      samples.beside.push(await speedOf(rig, free));
      for (const stream of streams) stream.reset();
    }
  }
  return { tables: tablesOf(samples), samples };
}

function startStreams({ ports }, user, direction, count) {
  const { port, start } = DIRECTIONS[direction];
  return inParallel(count, async () => {
    const stream = await Stream.open(user, ports[port]);
    await start(stream);
    return stream;
  });
}

async function mbitsOf(streams, scale, seconds) {
  const [before, startedAt] = [streams.map(({ received }) => received), performance.now()];
  await sleep(1000 * seconds);
  const ms = performance.now() - startedAt;
  return streams.map(({ received }, index) => ((received - before[index]) * scale * 8) / ms / 1000);
}

async function measure(rig, user, direction, count, mbits) {
  const { gateway, seconds } = rig;
  const streams = await startStreams(rig, user, direction, count);
  // At a low rate, the connections' first turns alone take a while.
  await sleep(seconds * Math.max(200, (8 * count) / mbits));
  const [memoryBefore, cpuBefore] = [megabytes(gateway, 'RssAnon'), cpuSeconds(gateway).own];
  const speeds = await mbitsOf(streams, DIRECTIONS[direction].scale, seconds);
  const [memoryAfter, cpu] = [megabytes(gateway, 'RssAnon'), (cpuSeconds(gateway).own - cpuBefore) / seconds];
  const waits = [];
  while (waits.length < 5) waits.push(await smallRequestMs(rig, user));
  for (const stream of streams) stream.reset();
  return { speeds, memoryBefore, memoryAfter, cpu, waitMs: median(waits) };
}

async function smallRequestMs({ ports, hello }, user) {
  const startedAt = performance.now();
  const stream = await Stream.open(user, ports.echo);
  await stream.exchange(hello, hello.length, 60_000);
  stream.reset();
  return performance.now() - startedAt;
}

async function speedOf(rig, user) {
  const streams = await startStreams(rig, user, 'down', 1);
  const [speed] = await mbitsOf(streams, 1, rig.seconds / 5);
  streams[0].reset();
  return speed;
}

function tablesOf({ cases, alone, beside }) {
  const rows = Object.entries(cases).map(([key, results]) => {
    const [rate, direction, count] = key.split(',');
    const cell = (read, digits) => spread(results.map(read), digits);
    const ofRate = (mbits) => (100 * mbits) / RATES[rate];
    const memory = ['memoryBefore', 'memoryAfter'].map((field) => fixed(median(results.map((each) => each[field]))));
    return [
      ...[rate, direction, count],
      cell(({ speeds }) => ofRate(sum(speeds)), 1),
      cell(({ speeds }) => ofRate(Math.min(...speeds)) * count),
      cell(({ waitMs }) => waitMs),
      memory.join(' to '),
      cell(({ cpu }) => 100 * cpu, 1),
    ];
  });
  const columns = [
    ...['Rate', 'Direction', 'Connections', 'Total, % of the rate', 'Slowest, % of an even share'],
    ...['A new small request, ms', "Gateway's private memory, MB", "Gateway's CPU, %"],
  ];
  return [
    { title: 'A user with a rate', columns, rows },
    {
      title: 'A user without one',
      columns: ['Downloads', 'Mbit/s'],
      rows: [
        ['alone', spread(alone)],
        ["beside another user's 20 downloads at 8Mbit", spread(beside)],
      ],
    },
  ];
}
