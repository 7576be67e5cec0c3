/** What a client on another machine gets. That machine is a second network namespace, inside the suite's own. */
import { execa } from 'execa';
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ask } from '../../supervisor/supervision.js';
import { programOnPath } from '../../lab/binaries.js';
import { carrier, freePort, LAB_HOST, prepareCluster, startLab } from '../../lab/index.js';

const [HERE, STRANGER, NEIGHBOUR] = ['198.19.0.1', '198.19.0.2', '198.19.0.3'];
const SCRIPT = fileURLToPath(new URL('stranger-main.js', import.meta.url));
const ip = (line) => execa(programOnPath('ip'), line.split(' '));

beforeAll(async () => {
  if (!process.env.EXITPOOL_LAB_ENGINE) throw new Error('Run this through test/cluster/docker/with-engine.js');
  await ip('netns add stranger');
  await ip('link add near type veth peer name far netns stranger');
  for (const line of [`address add ${HERE}/24 dev near`, 'link set near up']) await ip(line);
  for (const line of [`address add ${STRANGER}/24 dev far`, 'link set far up', `route add default via ${HERE}`])
    await ip(`-n stranger ${line}`);
});
afterAll(() => ip('netns delete stranger'));

/** The ports that the kernel has open, TCP or UDP, in a process's network namespace. */
async function portsBeside(pid) {
  const tables = await Promise.all(
    ['tcp', 'tcp6', 'udp', 'udp6'].map((name) => readFile(`/proc/${pid}/net/${name}`, 'utf8').catch(() => '')),
  );
  const rows = tables
    .join('\n')
    .split('\n')
    .map((line) => line.trim().split(/\s+/));
  return [
    ...new Set(rows.filter((row) => ['0A', '07'].includes(row[3])).map((row) => parseInt(row[1].split(':')[1], 16))),
  ];
}

describe.each(['native', 'compose'])('%s', (runtime) => {
  let lab, cluster, ports, ownPort, listen, ofTheLab;
  beforeAll(async () => {
    lab = await startLab({ upstreams: 1 });
    ofTheLab = await portsBeside('self');
    cluster = await prepareCluster(lab, { runtime });
    ports = { ...cluster.ports, share: await freePort(), subscriptions: await freePort() };
    ownPort = await freePort();
    listen = Object.fromEntries(Object.entries(ports).map(([name, port]) => [name, `0.0.0.0:${port}`]));
  });
  afterAll(() => lab.close());

  const write = (more) =>
    cluster.writeProfile({ pools: { default: { exits: 1 } }, ...more, listen: { ...listen, ...more.listen } });
  async function reload(more) {
    await write(more);
    await ask(cluster, 'POST', '/api/reload');
  }

  /** The ways through, of all the ports on this machine and in the containers. */
  async function waysThrough({ login, stray, url = lab.origin.url() } = {}) {
    const own = (await portsBeside('self')).filter((port) => !ofTheLab.includes(port));
    expect(own).toEqual(expect.arrayContaining(Object.values(ports)));
    const targets = own.map((port) => ({ host: HERE, port }));
    for (const { State, NetworkSettings } of runtime === 'compose' ? Object.values(await cluster.containers()) : []) {
      const host = Object.values(NetworkSettings.Networks)[0]?.IPAddress;
      if (State.Running && host) targets.push(...(await portsBeside(State.Pid)).map((port) => ({ host, port })));
    }
    const question = JSON.stringify({ targets, url, udp: lab.origin.udp, login, stray });
    const { stdout } = await execa(programOnPath('ip'), [
      'netns',
      'exec',
      'stranger',
      process.execPath,
      SCRIPT,
      question,
    ]);
    return [...new Set(JSON.parse(stdout))];
  }
  const bothPorts = () =>
    ['http', 'socks', 'udp'].flatMap((way) => [`${way} ${ports.http}`, `${way} ${ports.socks}`]).sort();
  const ownWays = () => ['http', 'socks', ...(runtime === 'native' ? ['udp'] : [])].map((way) => `${way} ${ownPort}`);

  test('listening beyond loopback is refused without users or an allow list', async () => {
    await write({});
    expect(await cluster.cli(runtime === 'native' ? 'up' : 'generate')).toMatchObject({
      exitCode: 2,
      stderr: expect.stringMatching(/profile.yaml:\d+: listen.socks: .*Add users.*listen.allow.*listen.open/),
    });
  });

  test("on loopback it has nothing for another machine, not even at a container's own address", async () => {
    await cluster.writeProfile({
      pools: { default: { exits: 1 } },
      listen: { share: ports.share, subscriptions: ports.subscriptions },
    });
    await cluster.start();
    expect([await waysThrough(), await carrier(cluster.socks, lab.origin.url())]).toEqual([[], 1]);
    await cluster.stop();
  });

  test('allow admits the listed clients only, over TCP and UDP', async () => {
    await write({ listen: { allow: [NEIGHBOUR, '10.0.0.0/8'] } });
    await cluster.start();
    expect(await waysThrough()).toEqual([]);
    // Docker shows this client as its router, which lies in 10.0.0.0/8.
    expect(await carrier(cluster.socks, lab.origin.url())).toBe(runtime === 'native' ? 1 : undefined);
    await reload({ listen: { allow: [STRANGER] } });
    expect(await waysThrough()).toEqual(bothPorts());
  });

  test('an open proxy carries UDP only for an association', async () => {
    await reload({ listen: { open: true } });
    expect([await waysThrough({ stray: true }), await waysThrough()]).toEqual([[], bothPorts()]);
  });

  test('with users, a client without credentials gets nothing through any port', async () => {
    const others = await freePort();
    const login = { user: 'ann', password: 'secret' };
    const users = [
      { name: 'ann', password: login.password },
      { name: 'tv', port: others, protocol: 'socks', allow: [NEIGHBOUR, '10.0.0.0/8'] },
    ];
    await reload({ users });
    expect(await waysThrough()).toEqual([]);
    expect(await waysThrough({ login: { ...login, password: 'wrong' } })).toEqual([]);
    expect(await carrier({ type: 'socks', host: '127.0.0.1', port: others }, lab.origin.url())).toBeUndefined();
    expect(await waysThrough({ login })).toEqual(bothPorts());
    await ask(cluster, 'PATCH', '/api/users/ann', { allow: NEIGHBOUR });
    await ask(cluster, 'POST', '/api/users', { name: 'console', port: ownPort, allow: STRANGER });
    expect(await waysThrough({ login })).toEqual(ownWays());
  });

  test("a `client` rule sees the device behind a user's own port", async () => {
    const rejecting = (client) => reload({ users: [], routing: { rules: [{ client, to: 'reject' }] } });
    await rejecting(STRANGER);
    expect(await waysThrough()).toEqual([]);
    await rejecting([NEIGHBOUR, '10.0.0.0/8']);
    expect(await waysThrough()).toEqual(ownWays());
  });

  test("a remote client cannot reach this machine's loopback through direct", async () => {
    await reload({ users: [], routing: { default: 'direct' } });
    // Datagrams go to the origin whatever the URL.
    const direct = async (host) =>
      (await waysThrough({ url: lab.origin.url('/who', host) })).filter((way) => !way.startsWith('udp'));
    expect(await direct(LAB_HOST)).toContain(`http ${ownPort}`);
    expect(await Promise.all(['127.0.0.1', 'localhost', '[::ffff:7f00:1]'].map(direct))).toEqual([[], [], []]);
  });
});
