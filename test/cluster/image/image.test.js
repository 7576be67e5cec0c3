/** The one image, run as the manual says: on a read-only root, with no capabilities and one volume. */
import { execa } from 'execa';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { stringify } from 'yaml';
import { basicAuth, carrier, LAB_HOST, request, startLab, udpExchange, until } from '../../lab/index.js';
import { buildImage, IMAGE } from './build.js';

const LOCKED_DOWN = ['--read-only', '--cap-drop=ALL', '--security-opt=no-new-privileges'];
/** These are free, as the namespace is the test's own. */
const PUBLISHED = ['1080:1080', '1080:1080/udp', '8118:8118', '8080:8080'];
const PASSWORD = `it's #1, "\${quoted}"`;
const PATIENTLY = { timeoutMs: 90_000, everyMs: 250 };

const docker = async (...args) => (await execa('docker', args, { all: true })).all;

let lab;
let servers;
beforeAll(async () => {
  await buildImage();
  lab = await startLab({ upstreams: 1 });
  lab.origin.routes.set('/subscription', (_, response) => response.end(lab.links().join('\n')));
  servers = {
    EXITPOOL_SUBSCRIPTION: lab.origin.url('/subscription', LAB_HOST),
    EXITPOOL_HEALTH_URL: lab.origin.url('/generate_204'),
    EXITPOOL_SPEED_TEST: 'off',
  };
});
afterAll(() => lab?.close());

const variables = (env) => Object.entries(env).map(([name, value]) => `--env=${name}=${value}`);

async function start(options, command = []) {
  const published = PUBLISHED.map((ports) => `--publish=127.0.0.1:${ports}`);
  const all = [...LOCKED_DOWN, '--health-interval=1s', ...published, ...options];
  const id = await docker('run', '--detach', ...all, IMAGE, ...command);
  onTestFinished(async ({ task }) => {
    if (task.result.state === 'fail') console.log(await docker('logs', id));
    await docker('rm', '--force', '--volumes', id);
  });
  return {
    id,
    proxy: (type, login) => ({ type, host: '127.0.0.1', port: { socks: 1080, http: 8118 }[type], ...login }),
    exec: (...args) => docker('exec', id, ...args),
    state: async () => JSON.parse(await docker('inspect', '--format={{json .State}}', id)),
  };
}

const carries = (proxy) => until(async () => (await carrier(proxy, lab.origin.url())) === 1, PATIENTLY);
const isHealthy = (container) => until(async () => (await container.state()).Health.Status === 'healthy', PATIENTLY);

test('a subscription and a password give a proxy that is managed by exec, stops cleanly and keeps its users', async () => {
  const container = await start(variables({ ...servers, EXITPOOL_PASSWORD: PASSWORD }));
  const { id, exec, proxy } = container;
  for (const type of ['socks', 'http']) await carries(proxy(type, { user: 'proxy', password: PASSWORD }));
  expect((await request(proxy('http'), lab.origin.url())).status).toBe(407);
  await isHealthy(container);
  expect(await exec('id', '-u')).toBe('1000');
  expect(await exec('exitpool', 'status')).toContain('up-1');
  await exec('exitpool', 'check');
  expect(await exec('exitpool', 'doctor')).toContain('profile.yaml is valid');
  await exec('exitpool', 'reload');

  const [, loginFile] = await until(async () => /password in (\S+)\)/.exec(await docker('logs', id)));
  const login = JSON.parse(await exec('cat', loginFile));
  const dashboard = await request(undefined, 'http://127.0.0.1:8080/', {
    headers: { authorization: basicAuth(login) },
  });
  expect(dashboard.text).toContain('main.js');
  const config = await request(undefined, 'http://127.0.0.1:8080/api/config', {
    headers: { authorization: basicAuth(login) },
  });
  expect(JSON.parse(config.text).speed_test).toBe(false);
  for (const secret of [login.password, PASSWORD]) expect(await docker('logs', id)).not.toContain(secret);

  await exec('exitpool', 'users', 'add', 'ann', '--password', 'for-ann');
  const ann = proxy('socks', { user: 'ann', password: 'for-ann' });
  await carries(ann);

  await exec('exitpool', 'restart');
  await carries(ann);

  const orphan = await exec('sh', '-c', 'sleep 0.2 >/dev/null 2>&1 & echo $!');
  await until(() => exec('test', '!', '-e', `/proc/${orphan}`).then(() => true), { what: 'the orphan to be reaped' });

  await docker('stop', '--time=60', id);
  expect((await container.state()).ExitCode).toBe(0);
  await docker('start', id);
  await carries(ann);
});

test('an allow list does instead of a login, --from instead of the variable, and UDP passes the published port', async () => {
  const { EXITPOOL_SUBSCRIPTION: url, ...health } = servers;
  const subnet = await docker('network', 'inspect', 'bridge', '--format={{(index .IPAM.Config 0).Subnet}}');
  const { proxy } = await start(variables({ ...health, EXITPOOL_ALLOW: `192.0.2.1, ${subnet}` }), ['--from', url]);
  await carries(proxy('socks'));
  expect(String(await udpExchange(proxy('socks'), lab.origin.udp, 'hello'))).toContain('hello');
});

test('a mounted profile takes the place of the variables, and the health check follows its admin port', async () => {
  const path = join(lab.folder, 'profile.yaml');
  const listen = { socks: '0.0.0.0:1080', admin: 9090, open: true };
  const health = { url: servers.EXITPOOL_HEALTH_URL };
  await writeFile(path, stringify({ listen, health, upstreams: lab.links(), speedTest: false }), { mode: 0o644 });
  const container = await start([`--volume=${path}:/etc/exitpool/profile.yaml:ro`]);
  await carries(container.proxy('socks'));
  await isHealthy(container);
  await until(async () => (await docker('logs', container.id)).includes('listen.admin is on loopback'));
});

test.for([
  ['no servers', () => variables({ EXITPOOL_PASSWORD: 'secret' }), /-e EXITPOOL_SUBSCRIPTION=URL/],
  ['an open port', () => variables(servers), /-e EXITPOOL_PASSWORD=.*-e EXITPOOL_ALLOW=/],
  ['a wrong list', () => variables({ ...servers, EXITPOOL_ALLOW: 'home' }), /EXITPOOL_ALLOW: listen\.allow/],
  ['a volume of another user', () => ['--user=61234'], /User 61234 cannot write to \/data/],
])("it refuses %s in a container's terms", async ([, options, message]) => {
  const args = ['run', '--rm', ...LOCKED_DOWN, ...options(), IMAGE];
  const { exitCode, stderr } = await execa('docker', args, { reject: false });
  expect(stderr).toMatch(message);
  expect(exitCode).toBe(2);
});
