/** The verdict under real traffic, with routine checks too rare to help. The tests run in order. */
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { ask, numberOf, serving } from '../../supervisor/supervision.js';
import { carrier, startCluster, startLab } from '../../lab/index.js';

let lab, cluster;
let sites = 0;
beforeAll(async () => {
  lab = await startLab({ upstreams: ['trojan', 'vless', 'trojan', 'vless'], faults: true });
  lab.origin.routes.set('/health', (_, response) => response.writeHead(lab.origin.healthStatus).end());
  const profile = {
    health: { url: lab.origin.url('/health?token=hunter2'), interval: '60s' },
    pools: {
      default: { match: { name: 'up-[123]' }, exits: 2, objective: 'alive' },
      lone: { match: { name: 'up-4' }, exits: 1 },
    },
    routing: { rules: [{ domain: 'lone.test', to: 'lone' }] },
    swap: { perHour: 0 },
  };
  cluster = await startCluster(lab, { profile, exits: 3 });
});
afterAll(() => lab.close());

const status = () => ask(cluster, 'GET', '/api/status');
const poolIn = ({ verdict }, name) => verdict.pools.find((pool) => pool.name === name);
const statusWith = (holds) => cluster.until(() => status().then((view) => holds(view) && view));

/** Ten new connections a second, for the rest of the test. */
function keepBusy(hostOf = () => `site-${sites++}.test`) {
  const timer = setInterval(() => carrier(cluster.socks, lab.origin.tlsUrl('/who', hostOf())), 100);
  onTestFinished(() => clearInterval(timer));
}

test('a dead exit is not shown as running, and its failover stays in view', async () => {
  keepBusy();
  await statusWith(({ verdict }) => verdict.text.startsWith('All is well'));
  const [exit] = await serving(cluster);
  const { fault } = lab.upstreams[numberOf(exit) - 1];
  fault.drop();
  const { nodes, verdict } = await statusWith(({ verdict }) => verdict.blame === 'server');
  expect(verdict.text).toContain(`${exit.id} (${exit.name}) is down`);
  expect(nodes.find(({ id }) => id === exit.id)).toMatchObject({ status: 'down', health: 'dead' });
  const after = await statusWith(({ verdict }) => verdict.text.includes('was replaced'));
  expect(poolIn(after, 'default').text).toContain(`minutes, ${exit.id} (${exit.name}) went down and was replaced by`);
  expect(poolIn(after, 'lone')).toMatchObject({ level: 'ok', text: expect.not.stringContaining(exit.name) });
  fault.heal();
});

test('a pool that holds or fails connections says so, beside one that works', async () => {
  keepBusy();
  keepBusy(() => 'lone.test');
  await statusWith((view) => poolIn(view, 'lone').connections.answered > 0);
  lab.upstreams[3].fault.drop();
  const held = await statusWith((view) => poolIn(view, 'lone').connections.waiting > 0);
  expect(held.verdict).toMatchObject({ level: 'critical', text: expect.stringMatching(/pool lone holds \d+ conn/) });
  expect(poolIn(held, 'default').level).not.toBe('critical');
  const failed = await statusWith((view) => poolIn(view, 'lone').connections.failed > 0);
  expect(poolIn(failed, 'lone').text).toMatch(/failed \d+ of \d+ connections/);
  expect(failed.verdict.text).not.toContain('site');
  expect((await cluster.cli('status')).stdout).toMatch(/^Failing: .*\n {2}default: .*\n {2}lone: .*no exit/i);
  lab.upstreams[3].fault.heal();
  const back = await statusWith((view) => poolIn(view, 'lone').level === 'warn');
  expect(poolIn(back, 'lone').text).toMatch(/failed \d+ of .* went down and came back/);
});

test('a health URL that is down is named without its query, by the doctor too', async () => {
  keepBusy();
  lab.origin.healthStatus = 503;
  const pools = { default: { match: { name: 'up-[123]' }, exits: 2, objective: 'alive' } };
  await cluster.writeProfile({ pools, health: { url: lab.origin.url('/health?token=hunter2'), interval: '1s' } });
  await ask(cluster, 'POST', '/api/reload');
  const named = `health URL ${lab.origin.url('/health')} is down`;
  const view = await statusWith(({ verdict }) => verdict.text.includes(named) && verdict.level === 'warn');
  expect(view.alerts.map(({ kind }) => kind)).toContain('health_url_down');
  const { stdout } = await cluster.cli('doctor', '--json');
  expect(JSON.parse(stdout).checks).toContainEqual({
    name: 'pool default',
    result: expect.stringMatching(/warn|fail/),
    detail: expect.stringContaining(named),
  });
  expect(JSON.stringify(view) + stdout + (await cluster.log())).not.toContain('hunter2');
  lab.origin.healthStatus = 204;
  await statusWith(({ verdict }) => !verdict.text.includes('health URL'));
});
