// `exitpool test` over 1,000 upstreams on loopback: 100 working, and 900 that refuse or stay silent.
// Usage: npm run build && node bench/tester.js [share of the dead that are silent, 0 to 1]. Linux only.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';
import { pollUntil } from '../dist/lib/wait.js';
import { acceptsConnections, tryBind } from '../dist/lib/net/endpoint.js';
import { coreBinary } from '../test/lab/binaries.js';

const [TOTAL, WORKING, MAX_SECONDS, MAX_MB] = [1000, 100, 60, 500];
const silentShare = Number(process.argv[2] ?? 0.5);
const host = '127.0.0.1';
const id = randomUUID();

async function listen(server) {
  await once(server.listen(0, host).unref(), 'listening');
  return server.address().port;
}

/** The resident memory of a process and its children, in MB. */
async function treeMb(pid) {
  const read = (file) => readFile(`/proc/${pid}/${file}`, 'utf8').catch(() => '');
  const own = Number(/VmRSS:\s+(\d+)/.exec(await read('status'))?.[1] ?? 0) * 0.001024;
  const children = await Promise.all(((await read(`task/${pid}/children`)).match(/\d+/g) ?? []).map(treeMb));
  return children.reduce((sum, each) => sum + each, own);
}

const origin = await listen(createHttpServer((_, response) => response.writeHead(204).end()));
const silent = await listen(createServer((socket) => socket.on('error', () => {}).resume()));
const [refusing, live] = await Promise.all([0, 0].map((port) => tryBind({ host, port })));
const binaries = {
  v2ray: await coreBinary('v2ray5'),
  xray: await coreBinary('xray'),
  'sing-box': await coreBinary('sing-box'),
};

// One dead link for each core, so that all three run at once.
const deadLinks = [
  (port) => `vless://${id}@${host}:${port}?security=tls&sni=server.test`,
  (port) => `vless://${id}@${host}:${port}?security=tls&sni=server.test&type=ws&fp=chrome`,
  (port) => `anytls://${id}@${host}:${port}?sni=server.test`,
];
const links = Array.from({ length: TOTAL }, (_, index) => {
  if (index % (TOTAL / WORKING) === 0) return `vless://${id}@${host}:${live}#${index}`;
  return `${deadLinks[index % 3]((index % 100) / 100 < silentShare ? silent : refusing)}#${index}`;
});

const folder = await mkdtemp(join(tmpdir(), 'exitpool-bench-'));
const write = async (name, text) => (await writeFile(join(folder, name), text), join(folder, name));
const serverConfig = {
  inbounds: [{ listen: host, port: live, protocol: 'vless', settings: { clients: [{ id }], decryption: 'none' } }],
  outbounds: [{ protocol: 'freedom' }],
};
const server = execa(binaries.v2ray, ['run', '-c', await write('server.json', JSON.stringify(serverConfig))], {
  reject: false,
});
try {
  await pollUntil(() => acceptsConnections({ host, port: live }), { timeoutMs: 10_000 });
  const profile = { upstreams: [links[0]], binaries, health: { url: `http://${host}:${origin}/generate_204` } };
  const files = [
    await write('links.txt', links.join('\n')),
    '--profile',
    await write('profile.yaml', JSON.stringify(profile)),
  ];
  const cli = execa(process.execPath, [
    fileURLToPath(new URL('../dist/cli/main.js', import.meta.url)),
    'test',
    ...files,
    '--json',
  ]);
  let peakMb = 0;
  const sampler = setInterval(() => treeMb(cli.pid).then((mb) => (peakMb = Math.max(peakMb, mb))), 100);
  const { stdout, durationMs } = await cli.finally(() => clearInterval(sampler));

  const outcomes = {};
  for (const { error } of JSON.parse(stdout).results) outcomes[error ?? 'ok'] = (outcomes[error ?? 'ok'] ?? 0) + 1;
  console.log(outcomes);
  console.log(`${(durationMs / 1000).toFixed(1)} s, at most ${Math.round(peakMb)} MB with its cores`);
  if (outcomes.ok !== WORKING || durationMs > MAX_SECONDS * 1000 || peakMb > MAX_MB) process.exitCode = 1;
} finally {
  server.kill();
  await rm(folder, { recursive: true });
}
