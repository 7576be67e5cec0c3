/**
 * Usage: node test/cluster/docker/with-engine.js COMMAND [ARGUMENT...]
 *
 * Runs a command beside a private Docker engine that holds the stand-in images. Both live in new network, mount and
 * process namespaces, so they reach nothing outside, leave nothing behind, and several can run at once. Needs root.
 */
import { execa } from 'execa';
import { existsSync } from 'node:fs';
import { chmod, mkdir, mkdtemp, rm, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CACHE, coreBinary, CORES, programOnPath } from '../../lab/binaries.js';
import { startEngine, stopEngine } from './engine.js';
import { importImages } from './images.js';
import { startRegistry } from './offline-npm.js';

/** From a range set aside for test networks. It exists only inside the namespace. */
const LAB_HOST = '198.18.0.1';
const INSIDE = '--inside';

const [first, ...rest] = process.argv.slice(2);
if (!first || process.platform !== 'linux' || process.getuid() !== 0) {
  console.error('Usage, as root on Linux: node test/cluster/docker/with-engine.js COMMAND [ARGUMENT...]');
  process.exit(2);
}
process.exitCode = first === INSIDE ? await inside(rest) : await outside([first, ...rest]);

async function run([program, ...args], options) {
  const result = await execa(program, args, { stdio: 'inherit', reject: false, preferLocal: true, ...options });
  if (result.exitCode === undefined) console.error(result.shortMessage);
  return result.exitCode ?? 1;
}

async function outside(command) {
  // Building needs the network, which the namespace lacks.
  for (const core of CORES) await coreBinary(core);
  const folder = await mkdtemp(join(tmpdir(), 'exitpool-engine-'));
  // Some tests reach the engine's socket as a user who is not root.
  await chmod(folder, 0o711);
  const ending = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => ending.abort());
  try {
    await linkComposePlugin(join(folder, 'client'));
    const env = {
      DOCKER_CONFIG: join(folder, 'client'),
      DOCKER_CONTEXT: undefined,
      DOCKER_HOST: `unix://${join(folder, 'docker.sock')}`,
      EXITPOOL_LAB_ENGINE: folder,
      EXITPOOL_LAB_HOST: LAB_HOST,
    };
    const unshare = ['unshare', '--net', '--mount-proc', '--pid', '--kill-child'];
    const self = [programOnPath('docker-init'), '--', process.execPath, fileURLToPath(import.meta.url), INSIDE];
    return await run([...unshare, ...self, ...command], { env, cancelSignal: ending.signal, killSignal: 'SIGKILL' });
  } finally {
    await rm(folder, { recursive: true, force: true, maxRetries: 10 });
  }
}

/** Uses the Compose that .ci/run installs, if it is there; Docker finds a system-wide one itself. */
async function linkComposePlugin(config) {
  const compose = join(CACHE, 'compose/bin/docker-compose');
  await mkdir(join(config, 'cli-plugins'), { recursive: true });
  if (existsSync(compose)) await symlink(compose, join(config, 'cli-plugins/docker-compose'));
}

async function inside(command) {
  // An empty /run hides the machine's own engine and containerd, which dockerd would otherwise share.
  await execa('mount', ['-t', 'tmpfs', 'tmpfs', '/run']);
  const ip = (line) => execa(programOnPath('ip'), line.split(' '));
  await ip('link set lo up');
  await ip('link add lab type bridge');
  await ip(`address add ${LAB_HOST}/32 dev lab`);
  await ip('link set lab up');
  await startEngine();
  const registry = await startRegistry();
  try {
    await importImages(process.env.EXITPOOL_LAB_ENGINE);
    return await run(command);
  } finally {
    await registry.close();
    await stopEngine();
  }
}
