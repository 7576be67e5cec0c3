/** Which engine `generate` finds, and how the supervisor gets at it. docker/engine-access.test.js has the real one. */
import { once } from 'node:events';
import { mkdir, stat, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { release } from 'node:os';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { inspectDocker } from '../../../src/admin/diagnostics/doctor/docker.ts';
import { engineAccess } from '../../../src/cluster/runtime/compose/engine-access.ts';
import { engineSocket } from '../../../src/cluster/runtime/compose/engine-socket.ts';
import { HostEngine } from '../../../src/cluster/runtime/compose/host-engine.ts';
import { sha256 } from '../../../src/lib/hash.ts';
import { logTo } from '../../../src/lib/log.ts';
import { configFrom } from '../../config/config.js';
import { scratch } from '../../lib/scratch.js';

async function put(path, content) {
  await mkdir(dirname(path), { recursive: true });
  await writeFile(path, content);
}

describe("the engine's socket", () => {
  const CONTEXTS = { rootless: 'unix:///rootless.sock', other: 'unix:///other.sock', far: 'ssh://me:hunter2@far.test' };

  /** Nothing here is opened: only the path is worked out. */
  async function found(config, env) {
    const HOME = await scratch();
    await put(join(HOME, '.docker/config.json'), config);
    for (const [name, Host] of [...Object.entries(CONTEXTS), ['damaged']]) {
      const meta = { Name: name, Endpoints: { docker: { Host } } };
      await put(join(HOME, '.docker/contexts/meta', sha256(name), 'meta.json'), JSON.stringify(meta));
    }
    return engineSocket({ HOME, ...env });
  }
  const CURRENT = '{"currentContext":"rootless"}';

  test.each([
    [CURRENT, {}, '/rootless.sock'],
    [CURRENT, { DOCKER_HOST: '', DOCKER_CONTEXT: '' }, '/rootless.sock'],
    [CURRENT, { DOCKER_CONTEXT: 'other' }, '/other.sock'],
    [CURRENT, { DOCKER_CONTEXT: 'other', DOCKER_HOST: 'unix:///named.sock' }, '/named.sock'],
    [CURRENT, { DOCKER_CONTEXT: 'default' }, '/var/run/docker.sock'],
    [CURRENT, { DOCKER_CONFIG: '/nonexistent' }, '/var/run/docker.sock'],
    ['{}', {}, '/var/run/docker.sock'],
    ['{"currentCon', {}, '/var/run/docker.sock'],
  ])('with the config %s and %j is %s', async (config, env, socket) => expect(await found(config, env)).toBe(socket));

  test.each([
    ['{"currentContext":"gone"}', {}, /context "gone", which \S+config.json names, does not exist/],
    [CURRENT, { DOCKER_CONTEXT: 'damaged' }, /which DOCKER_CONTEXT names, cannot be read from \S+meta.json/],
    [CURRENT, { DOCKER_CONTEXT: 'far' }, /^(?!.*hunter2).*context "far".* must name a unix:\/\/ socket/],
    [CURRENT, { DOCKER_HOST: 'tcp://far.test:2375' }, /^DOCKER_HOST must name a unix:\/\/ socket/],
  ])('with the config %s and %j is refused', async (config, env, message) => {
    await expect(found(config, env)).rejects.toMatchObject({
      code: 'bad_input',
      message: expect.stringMatching(message),
    });
  });
});

describe("the supervisor's group", () => {
  /** Stands in for an engine that has no image until it pulls one, and in whose containers the socket has group 991. */
  async function startEngine(info, { canPull = true } = {}) {
    const socket = join(await scratch(), 'docker.sock');
    const asked = [];
    const server = createServer(({ method, url }, response) => {
      const call = `${method} ${url.split('?')[0].replace(/^\/images\/.+\/json/, '/image')}`;
      asked.push(call);
      const [status, body] = {
        'GET /containers/json': [200, []],
        'GET /info': [200, info],
        'GET /version': [200, { Version: '28.0.0' }],
        'POST /images/create': [200, canPull ? {} : { error: 'the registry is blocked' }],
        'POST /containers/create': [201, { Id: 'c' }],
        'POST /containers/c/start': [204],
        'POST /containers/c/wait': [200, { StatusCode: 0 }],
        'GET /containers/c/logs': [200, 'group 991'],
        'DELETE /containers/c': [204],
      }[call] ?? [404, {}];
      response.writeHead(status).end(body && `${JSON.stringify(body)}\n`);
    });
    await once(server.listen(socket), 'listening');
    onTestFinished(() => void server.close());
    return { socket, asked };
  }

  async function access(socket, { profile = '{}', earlier } = {}) {
    const warnings = [];
    const log = logTo((level, message) => level === 'warn' && warnings.push(message));
    const docker = await HostEngine.open(socket, '/state');
    return { ...(await engineAccess(docker, { profile: configFrom(profile), earlier, log })), warnings };
  }

  const OWN = { OperatingSystem: 'Debian GNU/Linux', KernelVersion: release() };
  const WSL = { ...OWN, OperatingSystem: 'Docker Desktop' };
  const COLIMA = { OperatingSystem: 'Ubuntu', KernelVersion: '0.0.1-generic' };

  test.each([WSL, COLIMA])('is asked of a container, where the engine is in a virtual machine: %j', async (info) => {
    const { socket, asked } = await startEngine(info);
    const engine = await access(socket);
    expect(engine).toMatchObject({ socket: '/var/run/docker.sock', group: '991', hidesClients: true, warnings: [] });
    expect(asked.at(-1)).toBe('DELETE /containers/c');
    expect(engine.hostSocket).toBe(socket);
    expect((await inspectDocker({ engine, project: 'p' })).detail).toContain('Docker 28.0.0');
  });

  test("is the socket's own with this machine's engine, which runs nothing for that", async () => {
    const { socket, asked } = await startEngine(OWN);
    const { uid, gid } = await stat(socket);
    expect(await access(socket)).toMatchObject({ socket, group: String(uid === 0 ? gid : 0) });
    expect(asked.filter((call) => !call.startsWith('GET'))).toEqual([]);
  });

  test.each([OWN, COLIMA])('is the one that the profile sets: %j', async (info) => {
    const { socket, asked } = await startEngine(info);
    expect(await access(socket, { profile: 'docker: { socketGroup: 77 }' })).toMatchObject({ group: '77' });
    expect(asked.filter((call) => !call.startsWith('GET'))).toEqual([]);
  });

  test('is 0, with a warning that names the setting, when no container can tell', async () => {
    const { socket } = await startEngine(COLIMA, { canPull: false });
    const warnings = [expect.stringMatching(/the registry is blocked.*docker\.socketGroup/)];
    expect(await access(socket)).toMatchObject({ group: '0', warnings });
    const stopped = join(await scratch(), '.colima/default/docker.sock');
    expect(await access(stopped)).toMatchObject({
      hostSocket: stopped,
      warnings: [expect.stringContaining('not answer')],
    });
  });

  test('stays as it was found while the engine is down', async () => {
    const socket = join(await scratch(), 'docker.sock');
    const earlier = { socket: '/var/run/docker.sock', hostSocket: socket, group: '991' };
    expect(await access(socket, { earlier })).toMatchObject(earlier);
  });
});
