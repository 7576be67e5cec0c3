import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { pollUntil } from '../../../src/lib/wait.ts';
import { runArguments } from '../../../src/upstreams/cores/command.ts';
import { inspectCore } from '../../../src/upstreams/cores/version.ts';
import { tryBind } from '../../../src/lib/net/endpoint.ts';
import { TUNNEL_SETTLE_MS } from '../../../src/upstreams/probing/tunnel-start.ts';
import { coreBinary } from '../../lab/binaries.js';

export const BUILDS = ['v2ray4', 'v2ray5', 'xray', 'sing-box'];

export const coreOf = async (build) => inspectCore(build.replace(/[45]$/, ''), await coreBinary(build));

const given = new Set();

/** A loopback port that is free for TCP and UDP. It lies below the range from which the system might hand it to another. */
export async function freeEndpoint() {
  for (;;) {
    const endpoint = { host: '127.0.0.1', port: randomInt(10_000, 20_000) };
    if (given.has(endpoint.port)) continue;
    given.add(endpoint.port);
    const udp = createSocket('udp4');
    const binds = await Promise.allSettled([
      tryBind(endpoint),
      once(udp.bind(endpoint.port, endpoint.host), 'listening'),
    ]);
    await once(udp.close(), 'close');
    if (binds.every(({ status }) => status === 'fulfilled')) return endpoint;
  }
}

export async function withConfigFile(config, use) {
  const folder = await mkdtemp(join(tmpdir(), 'exitpool-matrix-'));
  try {
    const path = join(folder, 'config.json');
    await writeFile(path, typeof config === 'string' ? config : JSON.stringify(config));
    return await use(path);
  } finally {
    await rm(folder, { recursive: true });
  }
}

/** Runs a core until `isReady` says so, by default once it logs that it has started. */
export function startCore(core, config, { isReady = (output) => /(sing-box|\d) started/.test(output), env } = {}) {
  return withConfigFile(config, async (path) => {
    const child = execa(core.path, runArguments(core, path), { all: true, reject: false, stdin: 'ignore', env });
    let output = '';
    let isAlive = true;
    child.all.on('data', (chunk) => (output += chunk));
    child.then(() => (isAlive = false));
    const stop = () => (child.kill('SIGKILL'), child.then(() => {}));
    const settled = await pollUntil(() => !isAlive || isReady(output), { timeoutMs: 30_000 });
    if (config.endpoints) await sleep(TUNNEL_SETTLE_MS);
    if (settled && isAlive) return { stop, output: () => output, isAlive: () => isAlive };
    await stop();
    throw new Error(`${core.name} did not start:\n${output}`);
  });
}
