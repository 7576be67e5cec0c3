/** For commands that render and start nothing. */
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { stringify } from 'yaml';
import { freePort, ROOT } from '../lab/index.js';

export const LINKS = ['a', 'b'].map((name) => `trojan://hunter2@${name}.test:443#${name}`);

/** Writes `profile.yaml`. The ports are free ones, since `generate` asks the admin port whether a cluster runs. */
export async function writeProfile(folder, settings) {
  const listen = { socks: await freePort(), http: await freePort(), admin: await freePort() };
  await mkdir(folder, { recursive: true });
  await writeFile(join(folder, 'profile.yaml'), stringify({ listen, upstreams: LINKS, ...settings }));
}

/** Runs a command on the folder's `profile.yaml`, with `state/` as DIR. */
export function cli(folder, ...args) {
  const places = ['--profile', join(folder, 'profile.yaml'), '--dir', join(folder, 'state')];
  const env = { DOCKER_HOST: `unix://${join(folder, 'no-engine.sock')}` };
  return execa(process.execPath, [join(ROOT, 'dist/cli/main.js'), ...args, ...places], { env, reject: false });
}
