/** `generate` beside the real docker command and engine. No cluster is started. */
import { once } from 'node:events';
import { chown, mkdir, readFile, rm, stat, symlink, writeFile } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { engineSocket } from '../../../src/cluster/runtime/compose/engine-socket.ts';
import { writeProfile } from '../../cli/cli.js';
import { docker, ROOT } from '../../lab/index.js';
import { scratch } from '../../lib/scratch.js';

const USUAL_SOCKET = '/var/run/docker.sock';

/** A docker command with a config of its own, and these contexts. The first is the current one. */
async function clientWith(folder, sockets) {
  // This throws outside with-engine.js, in whose namespace /run is empty and private.
  await docker('version');
  const env = { DOCKER_CONFIG: join(folder, 'client'), DOCKER_HOST: undefined };
  for (const [name, socket] of Object.entries(sockets))
    await execa('docker', ['context', 'create', name, '--docker', `host=unix://${socket}`], { env });
  await execa('docker', ['context', 'use', Object.keys(sockets)[0]], { env });
  return env;
}

/** Hands the private engine's socket over for one test, and gives its path. */
async function socketOwnedBy(user, group) {
  const path = join(process.env.EXITPOOL_LAB_ENGINE, 'docker.sock');
  const { uid, gid } = await stat(path);
  await chown(path, user, group);
  onTestFinished(() => chown(path, uid, gid));
  return path;
}

async function generate(folder, profile, env) {
  await writeProfile(folder, profile);
  const places = ['--profile', join(folder, 'profile.yaml'), '--dir', join(folder, 'state')];
  const { stderr } = await execa(process.execPath, [join(ROOT, 'dist/cli/main.js'), 'generate', ...places], { env });
  return { stderr, file: join(folder, 'state/docker-compose.yml') };
}

test('the engine is the one that the docker command would use', async () => {
  const folder = await scratch();
  const base = await clientWith(folder, { current: join(folder, 'a.sock'), other: join(folder, 'b.sock') });
  async function expectAgreement(more) {
    const env = { ...base, ...more };
    const { stdout } = await execa('docker', ['context', 'inspect', '-f', '{{.Endpoints.docker.Host}}'], { env });
    expect(`unix://${await engineSocket(env)}`, JSON.stringify(more)).toBe(stdout);
  }
  const DOCKER_HOST = `unix://${folder}/c.sock`;
  for (const DOCKER_CONTEXT of [undefined, 'other', 'default'])
    for (const more of [{}, { DOCKER_HOST }]) await expectAgreement({ DOCKER_CONTEXT, ...more });
  for (const config of ['\uFEFF{"currentContext":"other"}\r\n', '{"currentContext":']) {
    await writeFile(join(base.DOCKER_CONFIG, 'config.json'), config);
    await expectAgreement({});
  }
});

test("behind a forwarded socket, as with Colima, the supervisor gets the group of the engine's own", async () => {
  const folder = await scratch();
  const forwarded = join(folder, '.colima/default/docker.sock');
  const env = await clientWith(folder, { colima: forwarded });
  const own = await socketOwnedBy(0, 4242);
  await symlink(own, USUAL_SOCKET);
  onTestFinished(() => rm(USUAL_SOCKET));
  const forwarder = createServer({ allowHalfOpen: true }, (client) => {
    const engine = connect(own);
    for (const side of [client, engine]) side.on('error', () => {});
    client.pipe(engine).pipe(client);
  });
  await mkdir(dirname(forwarded), { recursive: true });
  await once(forwarder.listen(forwarded), 'listening');
  onTestFinished(() => void forwarder.close());

  const containers = async () => (await docker('ps', '--all', '--quiet')).stdout;
  const before = await containers();
  const { stderr, file } = await generate(folder, {}, env);
  const { group_add: groups, volumes } = parse(await readFile(file, 'utf8')).services.supervisor;
  expect([groups, stderr, await containers()]).toEqual([['4242'], '', before]);
  expect(volumes).toContainEqual(expect.objectContaining({ source: USUAL_SOCKET, target: USUAL_SOCKET }));
});

test('a supervisor that was given the wrong group names the right one', async () => {
  await socketOwnedBy(4242, 4242);
  const { file } = await generate(await scratch(), { docker: { socketGroup: 77 } });
  onTestFinished(() => docker('compose', '--file', file, 'down'));
  await expect(docker('compose', '--file', file, 'run', '--rm', '--no-deps', 'supervisor')).rejects.toThrow(
    'Set docker.socketGroup to 4242',
  );
});
