import { expect } from 'vitest';
import { ROOT } from '../lab/index.js';
import { processesNaming } from '../lab/processes.js';
import { upgradeSuite } from './upgrade.js';

const upAfter = (signal) => async (cluster) => {
  await cluster.stop(signal);
  cluster.code = ROOT;
  await cluster.launch();
};

upgradeSuite({
  runtime: 'native',
  ways: {
    "`up` takes over from the release's running processes": upAfter('SIGKILL'),
    '`up` opens what the release left when it stopped': upAfter('SIGTERM'),
  },
  async close(cluster) {
    expect((await cluster.stop()).exitCode).toBe(0);
    expect(await processesNaming(`${cluster.dir}/`)).toEqual([]);
  },
});
