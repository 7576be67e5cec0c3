/** What a thousand users and every community domain list cost: in a change, and in each new connection. */
import { execa } from 'execa';
import { existsSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { carrier } from '../../test/lab/index.js';
import { exitpool } from '../contenders/exitpool.js';
import { clientHello } from '../tools/load.js';
import { startRawOrigin } from '../tools/origin.js';
import { fixed, median, progress, rotated, spread } from '../tools/report.js';
import { megabytes } from '../tools/usage.js';
import { FULL, QUICK, rate } from './data-path.js';

export const upstreams = 4;
export const contenders = ['exitpool'];
export const rounds = 10;

const CORPUS = fileURLToPath(new URL('../../../shared/cases/domain-list-community.tar.gz', import.meta.url));
/** One more is added and removed, which makes the limit. */
const USERS = 999;

export async function run(lab, { rounds, quick }) {
  const corpus = process.env.DOMAIN_LISTS ?? CORPUS;
  if (!existsSync(corpus)) {
    progress('rules is left out: set DOMAIN_LISTS to a .tar.gz that holds the data folder of domain-list-community');
    return { tables: [], samples: {} };
  }
  await execa('tar', ['xzf', corpus, '-C', lab.folder]);
  const lists = join(lab.folder, 'data');
  // Each list is a rule. None goes direct, so no name leaves the lab.
  const rules = (await readdir(lists)).map((name) => ({ domain: `geosite:${name}`, to: 'default' }));
  const users = Array.from({ length: USERS }, (_, index) => ({
    name: `user-${index}`,
    password: 'secret',
    quota: '1TB',
  }));
  const start = async (profile) => {
    const started = await exitpool(profile).start(lab, { servers: lab.upstreams, runtime: 'native' });
    return { ...started, socks: { ...started.socks, user: users[0].name, password: 'secret' }, rates: [] };
  };
  const [small, large] = [await start({ users: users.slice(0, 1) }), await start({ users, routing: { lists, rules } })];

  const setting = { ...(quick ? QUICK : FULL), ports: (await startRawOrigin(lab)).ports, hello: await clientHello() };
  for (let round = 0; round < rounds; round++) {
    progress(`rules: connections, round ${round + 1}`);
    for (const each of rotated([small, large], round))
      each.rates.push((await rate(each.socks, setting, await each.processes())).perSecond);
  }
  const changes = await timeChanges(lab, large, rounds);
  const ratios = large.rates.map((each, round) => each / small.rates[round]);
  const rows = [
    ['Connections/s with one user and no rule', spread(small.rates)],
    [`Connections/s with ${USERS} users and ${rules.length} lists`, spread(large.rates)],
    ['The second over the first, round by round', spread(ratios, 2)],
    ["The gateway's private memory with those, MB", fixed(megabytes((await large.processes()).gateway, 'RssAnon'))],
  ];
  const changeRows = Object.entries(changes).map(([step, times]) => [
    step,
    fixed(median(times)),
    fixed(Math.max(...times)),
  ]);
  return {
    tables: [
      { title: 'Many users and rules', columns: ['Measure', 'Result'], rows },
      { title: 'A change among them', columns: ['Change', 'Median, ms', 'Slowest, ms'], rows: changeRows },
    ],
    samples: { changes, small: small.rates, large: large.rates },
  };
}

/** From the request until its answer. The next connection must show the change. */
async function timeChanges(lab, { cluster, socks }, rounds) {
  const samples = {};
  async function time(step, request, proxy, connects) {
    const startedAt = performance.now();
    const { status, body } = await cluster.api(...request);
    (samples[step] ??= []).push(performance.now() - startedAt);
    const carried = await carrier(proxy, lab.origin.url('/who', 'changed.test'));
    if (status !== 200 || Boolean(carried) !== connects)
      throw new Error(`${step} did not apply: ${JSON.stringify(body)}`);
    return body;
  }
  const rule = { name: 'new', condition: { domain: 'changed.test' }, action: 'reject' };
  const guest = { ...socks, user: 'guest' };
  for (let round = 0; round < rounds; round++) {
    progress(`rules: changes, round ${round + 1}`);
    const { id } = await time('Add a rule', ['POST', '/api/load-balancer/rules', rule], socks, false);
    await time('Remove a rule', ['DELETE', `/api/load-balancer/rules/${id}`], socks, true);
    await time('Add a user', ['POST', '/api/users', { name: 'guest', password: 'secret' }], guest, true);
    await time('Disable a user', ['PATCH', '/api/users/guest', { enabled: false }], guest, false);
    await time('Remove a user', ['DELETE', '/api/users/guest'], guest, false);
    const startedAt = performance.now();
    await cluster.api('POST', '/api/reload');
    (samples['Reload the profile'] ??= []).push(performance.now() - startedAt);
  }
  return samples;
}
