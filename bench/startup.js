// Start-up with four upstreams on loopback: `up` until its first request is carried, and `generate`, each in a new folder.
// Usage: npm run build && node bench/startup.js [runs]
import { availableParallelism, cpus, loadavg } from 'node:os';
import { carrier, prepareCluster, PROTOCOLS, startLab, until } from '../test/lab/index.js';

const runs = Number(process.argv[2] ?? 7);
const lab = await startLab({ upstreams: PROTOCOLS });

async function up(cluster) {
  await cluster.launch();
  await until(() => carrier(cluster.socks, lab.origin.url(), { timeoutMs: 500 }), { everyMs: 20 });
}

async function generate(cluster) {
  const { exitCode, stderr } = await cluster.cli('generate');
  if (exitCode !== 0) throw new Error(stderr);
}

async function measure(name, targetMs, work) {
  const times = [];
  for (let run = 0; run < runs; run++) {
    const cluster = await prepareCluster(lab, { env: { DOCKER_HOST: 'unix:///nonexistent/docker.sock' } });
    const startedAt = performance.now();
    await work(cluster);
    times.push(Math.round(performance.now() - startedAt));
    await cluster.stop();
  }
  times.sort((a, b) => a - b);
  const median = times[Math.floor(runs / 2)];
  console.log(`${name}: median ${median} ms, from ${times[0]} to ${times.at(-1)} in ${runs} runs (target ${targetMs})`);
  if (median > targetMs) process.exitCode = 1;
}

try {
  console.log(`Node ${process.version}, ${availableParallelism()} x ${cpus()[0].model}, load ${loadavg()[0]}`);
  await measure('up to first traffic', 3000, up);
  await measure('generate', 1000, generate);
} finally {
  await lab.close();
}
