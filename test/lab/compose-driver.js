/** Runs a cluster with `exitpool generate` and `docker compose`, on the engine of test/cluster/docker/with-engine.js. */
import { execa } from 'execa';
import { until } from './until.js';

export const docker = (...args) => dockerIn(undefined, args);

function dockerIn(cwd, args) {
  if (!process.env.EXITPOOL_LAB_HOST) throw new Error('Run this through test/cluster/docker/with-engine.js');
  return execa('docker', args, { cwd, stdin: 'ignore' });
}

export function composeDriver({ dir, checkout, spawnCli }) {
  const compose = (...args) => dockerIn(checkout ?? dir, ['compose', ...args]);
  // The namespace has no network, so a new checkout gets its packages from npm's cache.
  const npm = execa({ cwd: checkout, env: { npm_config_offline: 'true' }, stdin: 'ignore' });
  let generated = false;

  /** `docker inspect` of the project's containers, stopped ones too, by service name. */
  async function containers() {
    const ids = (await compose('ps', '--all', '--quiet')).stdout.split('\n').filter(Boolean);
    // The supervisor may remove one meanwhile, which fails the command but not its output.
    const details = ids.length > 0 ? JSON.parse((await docker('inspect', ...ids).catch((error) => error)).stdout) : [];
    return Object.fromEntries(details.map((each) => [each.Config.Labels['com.docker.compose.service'], each]));
  }

  async function processes() {
    const running = Object.entries(await containers()).filter(([, { State }]) => State.Pid > 0);
    return Object.fromEntries(running.map(([name, { State }]) => [name, State.Pid]));
  }

  return {
    compose,
    containers,
    async launch() {
      await (checkout ? npm('npm', ['run', 'generate']) : spawnCli(['generate'], { reject: true }));
      generated = true;
      await compose('up', '--detach');
    },
    hasEnded: () => false,
    // Compose fails if a container is removed while it reads.
    // It fails when a container goes away while it reads.
    log: async () => (await until(() => compose('logs', '--no-color'))).stdout,
    processes,
    /** Signals the process itself: the engine would take `docker kill` for an order to stay down. */
    async kill(name, signal = 'SIGKILL') {
      const container = (await containers())[name];
      const pid = container?.State.Pid;
      if (!pid) throw new Error(`No container is running for ${name}`);
      const behindInit = container.HostConfig.Init && (await execa('ps', ['-o', 'pid=', '--ppid', pid])).stdout;
      process.kill(behindInit ? parseInt(behindInit) : pid, signal);
    },
    stop: () => compose('stop'),
    async close() {
      if (generated) await compose('down', '--volumes', '--timeout', '2');
    },
  };
}
