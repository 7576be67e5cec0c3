import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { pollUntil } from '../../../src/lib/wait.ts';
import { runArguments } from '../../../src/upstreams/cores/command.ts';
import { inspectCore } from '../../../src/upstreams/cores/version.ts';
import { TUNNEL_SETTLE_MS } from '../../../src/upstreams/probing/tunnel-start.ts';
import { coreBinary } from '../../lab/binaries.js';
import { freePort } from '../../lab/sockets.js';

export const BUILDS = ['v2ray4', 'v2ray5', 'xray', 'sing-box'];

export const coreOf = async (build) => inspectCore(build.replace(/[45]$/, ''), await coreBinary(build));

export const freeEndpoint = async () => ({ host: '127.0.0.1', port: await freePort() });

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
