import { expect } from 'vitest';
import { ROOT } from '../lab/index.js';
import { processesNaming } from '../lab/processes.js';
import { upgradeSuite } from './upgrade.js';

const upAfter = (signal) => async (cluster) => {
  await cluster.stop(signal);
  cluster.code = ROOT;
  await cluster.launch();
};

/** Today's code is installed, and the release still runs. */
async function expectCommandsBeforeTheStop(cluster) {
  cluster.code = ROOT;
  const [users, sites] = await Promise.all([cluster.cli('users', 'list'), cluster.cli('sites')]);
  expect(users.stdout, users.stderr).toMatch(/^ann +active +[\d.]+ MB +5 GB( +-){5} +api$/m);
  expect(sites).toMatchObject({ exitCode: 1, stderr: expect.stringContaining('The running exitpool is 0.1.0, which') });
}

upgradeSuite({
  runtime: 'native',
  ways: {
    "`up` takes over from the release's running processes": upAfter('SIGKILL'),
    async '`up` opens what the release left when it stopped'(cluster) {
      await expectCommandsBeforeTheStop(cluster);
      await upAfter('SIGTERM')(cluster);
    },
  },
  async close(cluster) {
    expect((await cluster.stop()).exitCode).toBe(0);
    expect(await processesNaming(`${cluster.dir}/`)).toEqual([]);
  },
});
