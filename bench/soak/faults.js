/** What the soak does to a cluster. Each fault says whose connections it may break, and returns once that is over. */
import { setTimeout as sleep } from 'node:timers/promises';
import { carrier } from '../../test/lab/index.js';
import { isServing } from '../contenders/exitpool.js';

const DEAD_FOR_MS = 6000;

export function faultsOf({ lab, cluster, redis, proxy, pick, profile, listed }) {
  const serving = async () => (await cluster.nodes()).filter(isServing);
  const upstreamOf = ({ name }) => lab.upstreams.find((each) => each.name === name);
  const carries = () => cluster.until(() => carrier(proxy, lab.origin.url(), { timeoutMs: 1000 }));
  let changes = 0;

  async function ask(method, path, body) {
    const answer = await cluster.api(method, path, body);
    if (answer.status !== 200) throw new Error(`${method} ${path}: ${JSON.stringify(answer.body)}`);
  }

  async function killAndAwait(name, struck) {
    const before = (await cluster.processes())[name];
    await cluster.kill(name);
    struck?.();
    await cluster.until(async () => ![before, undefined].includes((await cluster.processes())[name]));
    await carries();
  }

  const death = (die, heal) => async (note) => {
    const upstream = upstreamOf(pick(await serving()));
    note({ carrier: upstream.number });
    await die(upstream);
    await sleep(DEAD_FOR_MS);
    await heal(upstream);
  };
  const healed = ({ fault }) => fault.heal();
  const onThePath = (name) => async (note) => {
    note({ everybody: true });
    await killAndAwait(name);
  };

  return {
    'upstream drops': death(({ fault }) => fault.drop(), healed),
    'upstream resets': death(({ fault }) => fault.reset(), healed),
    'upstream is hollow': death(({ fault }) => fault.hollow(), healed),
    'upstream is killed': death(
      (upstream) => upstream.kill(),
      (upstream) => upstream.restart(),
    ),
    async 'exit is killed'(note) {
      const exit = pick(await serving());
      note({ carrier: upstreamOf(exit).number });
      // Finding the process takes a while, and until then it goes on answering.
      await killAndAwait(exit.slot, () => note({ struckAt: performance.now() }));
    },
    'gateway is killed': onThePath('gateway'),
    'HAProxy is killed': onThePath('haproxy'),
    async 'supervisor is killed'() {
      await cluster.kill('supervisor');
      await sleep(2000);
      if (cluster.runtime === 'native') await cluster.launch();
      await cluster.ready({ exits: 3 });
    },
    'Redis restarts': () => (redis ? redis.restart() : killAndAwait('redis')),
    async reload() {
      // Every other one reloads HAProxy too.
      const rules = [{ domain: `blocked-${++changes}.test`, to: 'reject' }];
      await cluster.writeProfile({ ...profile, routing: { rules }, admin: { hosts: `admin-${changes >> 1}.test` } });
      await ask('POST', '/api/reload');
    },
    async refresh() {
      listed.without = pick(lab.upstreams).link;
      await ask('POST', '/api/subscriptions/refresh');
    },
    async swap() {
      const { id, name } = pick(await serving());
      const { status, body } = await cluster.api('POST', `/api/failover/force/${id}`);
      // Every spare may be benched just now.
      if (status !== 200 && status !== 409) throw new Error(`swap: ${JSON.stringify(body)}`);
      await cluster.api('POST', `/api/nodes/unban/${name}`);
    },
    async 'user is added and removed'() {
      await ask('POST', '/api/users', { name: 'guest' });
      await ask('DELETE', '/api/users/guest');
    },
  };
}
