import { execa } from 'execa';
import { mkdtemp, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { accepts, coreBinary, until } from '../../test/lab/index.js';

/** The first version number that the program prints, for the first of these arguments that it takes. */
export async function versionOf(binary, ...spellings) {
  for (const argument of spellings) {
    const { stdout, failed } = await execa(binary, [argument], { reject: false, stdin: 'ignore' });
    if (!failed) return /\d+\.\d+\.\d+/.exec(stdout)?.[0] ?? 'unknown';
  }
  throw new Error(`${binary} does not tell its version`);
}

/** Runs a program on a config in a new folder, until it listens. It ends with the lab at the latest. */
export async function startProgram(lab, { binary, args, config, listen }) {
  const folder = await mkdtemp(join(lab.folder, 'program-'));
  const path = join(folder, typeof config === 'string' ? 'config' : 'config.json');
  await writeFile(path, typeof config === 'string' ? config : JSON.stringify(config));
  const child = execa(binary, args(path, folder), { cwd: folder, stdin: 'ignore', reject: false, buffer: false });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  const started = lab.own({
    pid: child.pid,
    output: () => output,
    async close() {
      child.kill('SIGKILL');
      await child;
    },
  });
  await until(async () => child.exitCode !== null || (await accepts(listen)), { what: `${binary} to listen` });
  if (child.exitCode !== null) throw new Error(`${binary} did not start: ${output}`);
  return started;
}

let v2rayVersion;

export async function startV2ray(lab, config, listen) {
  const binary = await coreBinary('v2ray4');
  const isVersion4 = (await (v2rayVersion ??= versionOf(binary, '-version', 'version'))).startsWith('4.');
  const args = (path) => (isVersion4 ? ['-config', path] : ['run', '-c', path]);
  return startProgram(lab, { binary, args, config: { log: QUIET, ...config }, listen });
}

/** No contender pays for a log line per connection. */
export const QUIET = { loglevel: 'error', access: 'none' };

export const socksInbound = ({ host, port }) => ({
  listen: host,
  port,
  protocol: 'socks',
  settings: { auth: 'noauth' },
});

export function vmessOutbound({ name, host, port, secret, alterId = 0 }) {
  const users = [{ id: secret, alterId, security: 'auto' }];
  return { tag: name, protocol: 'vmess', settings: { vnext: [{ address: host, port, users }] } };
}
