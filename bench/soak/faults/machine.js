/** Faults of exitpool's own processes, its disk and its Redis. Each lasts until what it struck is back. */
import { setTimeout as sleep } from 'node:timers/promises';
import { request, until } from '../../../test/lab/index.js';
import { findProcesses } from '../processes.js';

const SIGNALS = { killed: 'SIGKILL', frozen: 'SIGSTOP' };
const PATIENCE = { timeoutMs: 60_000, everyMs: 250 };

export function machineFaults({ cluster, redis, disk, exits, proxyFor }) {
  const pidOf = async (name) => (await cluster.processes())[name];
  const found = (name) => until(async () => (await findProcesses(cluster))[name], { ...PATIENCE, what: name });
  const gatewayServes = () => request(proxyFor('http', 'phone'), 'http://exitpool.internal/login', { timeoutMs: 500 });
  const supervisorAnswers = async () => (await cluster.api('GET', '/api/status')).status === 200;

  async function strikeUntilBack(name, signal, note) {
    const before = await until(() => pidOf(name), { ...PATIENCE, what: name });
    const worker = name === 'haproxy' && signal === 'SIGSTOP' && (await found(name));
    note({ at: performance.now() });
    if (worker) process.kill(worker, signal);
    else await cluster.kill(name, signal);
    // Finding the process takes a while, and until then it goes on answering.
    note({ struckAt: performance.now() });
    // An exit may be replaced under another name, though only by a supervisor that is there.
    const isReplaced = async () => /^(exit|core)-/.test(name) && (await supervisorAnswers());
    const isBack = (pid) => pid !== before && (pid !== undefined || isReplaced());
    await until(async () => isBack(await pidOf(name)), { ...PATIENCE, what: `a new ${name}` });
    if (name === 'gateway') await until(gatewayServes, { ...PATIENCE, everyMs: 50, what: 'the gateway to serve' });
    else await sleep(1000);
  }

  const onThePath = (name, title) =>
    Object.entries(SIGNALS).map(([how, signal]) => ({
      name: `${title} is ${how}`,
      needs: name,
      renews: true,
      async strike({ note }) {
        note({ process: name });
        await strikeUntilBack(name, signal, note);
      },
    }));

  const cores = (title, pools, processOf) =>
    Object.entries(SIGNALS).map(([how, signal]) => ({
      name: `${title} is ${how}`,
      needs: title,
      async strike({ pick, note }) {
        const [pool, running] = [pick(pools), await cluster.processes()];
        const exit = pick(exits.of(pool).filter((each) => running[processOf(each)]));
        if (!exit) return;
        const fellows = exits.all(pool).filter((each) => processOf(each) === processOf(exit));
        note({ process: 'core', how, pool, upstreams: fellows.map(({ server }) => server.number) });
        await strikeUntilBack(processOf(exit), signal, note);
      },
    }));

  const supervisor = (how, renews, whileAway) => ({
    name: `the supervisor is ${how}`,
    needs: 'supervisor',
    renews,
    async strike({ note, last }) {
      note({ process: 'supervisor' });
      const pid = await found('supervisor');
      process.kill(pid, SIGNALS[how]);
      await whileAway(pid, last);
      await until(supervisorAnswers, { ...PATIENCE, what: 'the supervisor to answer' });
    },
  });

  const store = (name, strike) => ({
    name,
    needs: 'redis',
    strike: (draws) => (draws.note({ effect: 'no store' }), strike(draws)),
  });
  const away = (leave, comeBack) => async (draws) => {
    await leave();
    await draws.last();
    await comeBack();
  };

  const fullDisk = {
    name: 'the disk is full',
    needs: 'disk',
    async strike({ note, last }) {
      note({ effect: 'full disk' });
      // What is freed meanwhile is taken again.
      const over = last().then(() => true);
      do await disk.fill();
      while (!(await Promise.race([over, sleep(250)])));
      await disk.free();
    },
  };

  return [
    ...onThePath('gateway', 'the gateway'),
    ...onThePath('haproxy', 'HAProxy'),
    ...cores("an exit's core", ['default', 'jp'], ({ slot }) => slot),
    ...cores('a shared core', ['crawl'], ({ slot }) => `core-${Math.floor(slot.replace('exit-', '') / 1000)}`),
    supervisor('killed', true, async (_, last) => {
      if (cluster.runtime !== 'native') return;
      await last();
      await cluster.launch();
    }),
    supervisor('frozen', false, (pid, last) => last().then(() => process.kill(pid, 'SIGCONT'))),
    ...(redis
      ? [store('Redis is dead', away(redis.kill, redis.restart)), store('Redis hangs', away(redis.freeze, redis.thaw))]
      : [store('Redis is killed', ({ note }) => strikeUntilBack('redis', 'SIGKILL', note))]),
    ...(disk ? [fullDisk] : []),
  ];
}
