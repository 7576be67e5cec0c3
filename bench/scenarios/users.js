/** How soon a change of the users takes effect among 200, and how exact their counts and quotas are. */
import { carrier, request, slowDownload, until } from '../../test/lab/index.js';
import { prepareExitpool } from '../contenders/exitpool.js';
import { fixed, median, progress } from '../tools/report.js';

export const upstreams = 4;
export const contenders = ['exitpool'];
export const rounds = 10;

const USERS = 200;
const RATE = 5e6;

export async function run(lab, { rounds, runtime }) {
  const users = Array.from({ length: USERS }, (_, index) => ({
    name: `user-${index}`,
    password: 'secret',
    quota: '1TB',
  }));
  const cluster = await prepareExitpool(lab, runtime, { users });
  await cluster.start();
  const as = (user, password = 'secret') => ({ ...cluster.socks, user, password });
  const download = await slowDownload(lab, as('user-0'));
  const samples = {};

  /** From the request until a connection shows the change. */
  async function time(step, [method, path, body], proxy, connects) {
    const startedAt = performance.now();
    const answer = await cluster.api(method, `/api/users${path}`, body);
    if (answer.status !== 200) throw new Error(`${step}: ${JSON.stringify(answer.body)}`);
    await until(async () => Boolean(await carrier(proxy, lab.origin.url())) === connects, { everyMs: 10 });
    (samples[step] ??= []).push(performance.now() - startedAt);
  }
  for (let round = 0; round < rounds; round++) {
    progress(`users, round ${round + 1}`);
    const name = `new-${round}`;
    await time('Add', ['POST', '', { name, password: 'secret' }], as(name), true);
    await time('Change the password', ['PATCH', `/${name}`, { password: 'other' }], as(name, 'other'), true);
    await time('Disable', ['PATCH', `/${name}`, { enabled: false }], as(name, 'other'), false);
    await time('Enable', ['PATCH', `/${name}`, { enabled: true }], as(name, 'other'), true);
    await time('Remove', ['DELETE', `/${name}`], as(name, 'other'), false);
  }
  const rows = Object.entries(samples).map(([step, times]) => [step, fixed(median(times)), fixed(Math.max(...times))]);
  const exactness = [
    ["Another user's download, through all those changes", await download.finish()],
    ...(await measureQuota(lab, cluster, as('user-1'))),
  ];
  return {
    tables: [
      { title: `A change among ${USERS} users`, columns: ['Change', 'Median, ms', 'Slowest, ms'], rows },
      { title: 'Counts and quotas', columns: ['Measure', 'Result'], rows: exactness },
    ],
    samples,
  };
}

async function measureQuota(lab, cluster, proxy) {
  const quota = 2 * RATE;
  await cluster.api('PATCH', `/api/users/${proxy.user}`, { quota });
  const startedAt = performance.now();
  const outcome = await request(proxy, lab.origin.url(`/bytes/${10 * quota}?rate=${RATE}`), {
    timeoutMs: 60_000,
  }).catch(() => 'cut');
  if (outcome !== 'cut') throw new Error('The download went past the quota');
  const late = performance.now() - startedAt - (1000 * quota) / RATE;
  const { used_bytes: used } = (await cluster.api('GET', '/api/users')).body.find(({ name }) => name === proxy.user);
  return [
    ['From passing a quota of 10 MB at 5 MB/s until the app sees the cut', `${fixed(Math.max(0, late))} ms`],
    ['Counted beyond that quota', `${fixed((used - quota) / 1000)} kB`],
  ];
}
