/** The built library, in a program of its own. */
import { once } from 'node:events';
import { cp, mkdir, mkdtemp, readdir, readFile, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { execa } from 'execa';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { vlessDial } from '../../src/lib/net/tunnel.ts';
import { Secret } from '../../src/lib/secret.ts';
import { probe } from '../../src/upstreams/probing/probe.ts';
import { ORIGIN_NAME, ROOT, startLab, TRUST_ENV, until } from '../lab/index.js';
import { processesNaming } from '../lab/processes.js';

let lab;
beforeAll(async () => {
  lab = await startLab({ upstreams: 1 });
  await mkdir(join(lab.folder, 'node_modules'));
  await symlink(ROOT, join(lab.folder, 'node_modules/exitpool'));
});
afterAll(() => lab.close());

/** Its cores name `temp` in their command lines. */
async function run(code) {
  const temp = await mkdtemp(join(lab.folder, 'temp-'));
  const env = { ...TRUST_ENV, TMPDIR: temp };
  const program = execa('node', ['--input-type=module', '-e', code], {
    cwd: lab.folder,
    env,
    reject: false,
    all: true,
  });
  return { program, leftovers: async () => [...(await processesNaming(temp)), ...(await readdir(temp))] };
}

/** Leaves a kept-alive connection of each kind, and waits for its input to end. */
const dialling = (ending) => `
  import { once } from 'node:events';
  import http from 'node:http';
  import https from 'node:https';
  import { createDialer } from 'exitpool';
  const { agent, dispatcher, close } = await createDialer('${lab.links()[0]}');
  for (const [client, url] of [[http, '${lab.origin.url()}'], [https, '${lab.origin.tlsUrl()}']]) {
    await (await fetch(url, { dispatcher })).text();
    const [response] = await once(client.get(url, { agent }), 'response');
    await once(response.resume(), 'end');
  }
  console.log('dialled');
  await once(process.stdin.resume(), 'end');
  ${ending}`;

async function dialled(ending) {
  const started = await run(dialling(ending));
  await Promise.race([once(started.program.stdout, 'data'), started.program.then(({ all }) => expect.fail(all))]);
  const core = (await started.leftovers()).find(({ command }) => command.includes('config.json'));
  return { ...started, core };
}

test.each([
  ['ends unclosed', '', { exitCode: 0 }],
  ['crashes', 'throw new Error()', { exitCode: 1 }],
  ['is killed', "process.kill(process.pid, 'SIGKILL')", { signal: 'SIGKILL' }],
])('a program that %s leaves nothing', async (_, ending, result) => {
  const { program, leftovers, core } = await dialled(ending);
  expect(core).toBeDefined();
  program.stdin.end();
  expect(await program).toMatchObject(result);
  await until(async () => (await leftovers()).length === 0);
});

test('the core serves no stranger, comes back after a crash, and is gone once closed', async () => {
  const { program, leftovers, core } = await dialled(`
    console.log((await (await fetch('${lab.origin.url('/who', 'new.lab.test')}', { dispatcher })).json()).carrier);
    await close();
    console.log('closed');
    setInterval(() => {}, 1000);`);
  const { stdout: listeners } = await execa('ss', ['-Hltnp']);
  const [, host, port] = new RegExp(String.raw`(\S+):(\d+) .*pid=${core.pid},`).exec(listeners);
  expect(host).toBe('127.0.0.1');
  const stranger = vlessDial({ host, port: Number(port) }, new Secret(crypto.randomUUID()));
  expect(await probe(stranger, { url: lab.origin.url() }, { timeoutMs: 5000 })).toMatchObject({ ok: false });

  process.kill(core.pid, 'SIGKILL');
  await until(async () => (await leftovers()).length === 0);
  let said = '';
  program.all.on('data', (chunk) => (said += chunk));
  program.stdin.end();
  await until(() => said.includes('closed') || program.exitCode !== null);
  const left = await leftovers();
  program.kill();
  expect([said, left]).toEqual(['1\nclosed\n', []]);
});

const example = async () => /```js\n(.*?)```/s.exec(await readFile(join(ROOT, 'docs/library.md'), 'utf8'))[1];

test("the manual's example runs", async () => {
  const { proxies } = await lab.addCrowd(3, { protocols: ['http'] });
  const lines = proxies.map(({ host, port, user, password }) => `${host}:${port}:${user}:${password}`);
  await writeFile(join(lab.folder, 'vendor.txt'), lines.join('\n'));
  const code = (await example())
    .replaceAll('https://example.com/', lab.origin.tlsUrl())
    .replace("'example.com', port: 80", `'${ORIGIN_NAME}', port: ${lab.origin.ports.http}`)
    .replace('GET / ', 'GET /who ');
  const { all, exitCode } = await (await run(code)).program;
  expect(all.match(/(?<="carrier":)\d+/g)?.map(Number), all).toEqual(proxies.map(({ number }) => number));
  expect(exitCode).toBe(0);
});

test('a strict TypeScript program compiles with only the packages that are shipped', async () => {
  const folder = join(lab.folder, 'typed');
  const installed = join(folder, 'node_modules/exitpool');
  await mkdir(join(installed, 'node_modules'), { recursive: true });
  await mkdir(join(folder, 'node_modules/@types'));
  await cp(join(ROOT, 'package.json'), join(installed, 'package.json'));
  await cp(join(ROOT, 'dist'), join(installed, 'dist'), { recursive: true, filter: (path) => !/\.js$/.test(path) });
  const { bundleDependencies } = JSON.parse(await readFile(join(ROOT, 'package.json')));
  for (const name of bundleDependencies.filter((each) => !each.startsWith('@')))
    await symlink(join(ROOT, 'node_modules', name), join(installed, 'node_modules', name));
  await symlink(join(ROOT, 'node_modules/@types/node'), join(folder, 'node_modules/@types/node'));
  const code = (await example()).replace('new Promise(', "new Promise<import('node:http').IncomingMessage>(");
  await writeFile(join(folder, 'main.mts'), `${code}\n// @ts-expect-error\ndialer.connect({ host: 1 });\n`);
  const flags = '--strict --noEmit --module nodenext --lib es2023 --types node main.mts'.split(' ');
  const { stdout } = await execa(join(ROOT, 'node_modules/.bin/tsc'), flags, { cwd: folder, reject: false });
  expect(stdout).toBe('');
}, 120_000);
