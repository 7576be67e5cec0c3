/** Ten restarts under twenty new connections a second, with a download through each. */
import { setTimeout as sleep } from 'node:timers/promises';
import { restartUnderLoad, USER } from '../../test/cli/restart/load.js';
import { prepareExitpool } from '../contenders/exitpool.js';
import { spread } from '../tools/report.js';

export const upstreams = 4;
export const contenders = ['exitpool'];
export const rounds = 10;

const PER_SECOND = 20;

export async function run(lab, { rounds }) {
  const cluster = await prepareExitpool(lab, 'native', { users: [USER] });
  await cluster.start();
  const between = () => sleep(1000);
  const samples = await restartUnderLoad(lab, cluster, { restarts: rounds, perSecond: PER_SECOND, between });
  const { connections, failures, cut, movedBytes, countedBytes, restartMs } = samples;
  const rows = [
    ['New connections that failed', `${failures.length} of ${connections}`],
    ['Downloads that were cut', `${cut.length} of ${rounds}`],
    ['Bytes moved', movedBytes],
    ['Bytes counted', countedBytes],
    ['`exitpool restart`, ms', spread(restartMs)],
  ];
  const title = `${rounds} restarts under ${PER_SECOND} new connections a second`;
  return { tables: [{ title, columns: ['Measure', 'Result'], rows }], samples };
}
