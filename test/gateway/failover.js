/** Deaths that apps must not notice, whichever runtime runs the cluster. */
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { authority, carrier, ORIGIN_NAME, startCluster, startLab, tunnel } from '../lab/index.js';
import { numberOf, settled } from '../supervisor/supervision.js';

/** Round robin makes sure that some of any few connections meet the dead exit. */
export const FAILOVER_PROFILE = {
  health: { interval: '1s', timeout: '3s' },
  pools: { default: { exits: 4, objective: 'alive', strategy: 'round_robin' } },
  swap: { perHour: 0 },
};

export async function startFailover(world, runtime, { profile = FAILOVER_PROFILE, first = 'vmess' } = {}) {
  world.lab = await startLab({ upstreams: [first, 'vless', 'shadowsocks', 'trojan'], faults: true });
  world.cluster = await startCluster(world.lab, { runtime, profile, exits: 4 });
}

let sites = 0;

/** Heals every link, and waits until each exit carries traffic again. */
export async function recover({ lab, cluster }) {
  for (const { fault } of lab.upstreams) fault.heal();
  await settled(cluster, 4).catch(async (cause) => {
    throw new Error(await cluster.log(), { cause });
  });
  const seen = new Set();
  await cluster.until(
    async () => {
      seen.add(await carrier(cluster.socks, lab.origin.url('/who', `recover${++sites}.test`)));
      return lab.upstreams.every(({ number }) => seen.has(number));
    },
    { everyMs: 10 },
  );
}

export const nodeOf = async (cluster, number) => (await cluster.nodes()).find((node) => numberOf(node) === number);

/** A TLS 1.3 handshake ends with the server's first flight, so one that fails was never answered. */
async function handshake({ lab, cluster }) {
  const socket = await tunnel(cluster.socks, { host: ORIGIN_NAME, port: lab.origin.ports.https });
  try {
    const secure = connectTls({ socket, ca: (await authority()).ca, servername: ORIGIN_NAME }).on('error', () => {});
    await once(secure, 'secureConnect', { signal: AbortSignal.timeout(30_000) });
  } finally {
    socket.destroy();
  }
}

/** Begins 20 connections a second, whatever became of the last, and has `harm` happen among them. */
export async function failuresDuring(world, harm) {
  const outcomes = [];
  const begin = async (count, gapMs = 50) => {
    for (let begun = 0; begun < count; begun++) {
      outcomes.push(handshake(world).catch((error) => error.message));
      if (gapMs) await sleep(gapMs);
    }
  };
  await begin(4);
  // A probe finds a reset within moments, so some connections have to be under way by then.
  await Promise.all([harm(), begin(4, 0), begin(8)]);
  await begin(8);
  return (await Promise.all(outcomes)).filter(Boolean);
}

export function failoverSuite(world) {
  beforeEach(() => recover(world));
  const fault = (number) => world.lab.upstreams[number - 1].fault;
  const saved = async () =>
    JSON.parse(/"redials_saved":(\d+)/.exec((await world.cluster.admin('/api/status')).text)[1]);
  const threeDie = () => [fault(1).drop(), fault(2).reset(), fault(3).hollow()];

  test.each([
    ['an upstream is dropped', () => fault(1).drop()],
    ['an upstream resets', () => fault(2).reset()],
    ['an upstream is hollow', () => fault(3).hollow()],
    ['three of four die', threeDie],
  ])('no unanswered connection fails when %s', async (_, harm) => {
    const before = await saved();
    const wasRedialled = () =>
      world.cluster.until(async () => (await saved()) > before, { timeoutMs: 5000 }).catch(() => false);
    // A health check may find the death before any connection meets it, and then nothing has been shown.
    for (let round = 0; round < 4; round++) {
      expect(await failuresDuring(world, harm), await world.cluster.log()).toEqual([]);
      if (await wasRedialled()) break;
      await recover(world);
    }
    expect(await saved()).toBeGreaterThan(before);
  });

  test('nor when an exit is killed', async () => {
    const { slot } = await nodeOf(world.cluster, 4);
    expect(await failuresDuring(world, () => world.cluster.kill(slot))).toEqual([]);
  });

  test('nor while the supervisor is stopped', async () => {
    await world.cluster.kill('supervisor', 'SIGSTOP');
    onTestFinished(() => world.cluster.kill('supervisor', 'SIGCONT'));
    expect(await failuresDuring(world, threeDie)).toEqual([]);
  });
}
