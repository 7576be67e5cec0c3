// `npm test`: gets the checkout ready, and the real programs that tests run, then runs vitest with these arguments.
import { delimiter, dirname } from 'node:path';
import { become, bootstrap, fail, inRoot } from './bootstrap.js';

await bootstrap();

const { createLog } = await import('../dist/lib/log.js');
const { unpacked } = await import('../dist/cluster/install/debian.js');
const { ensureHaproxy } = await import('../dist/cluster/install/haproxy.js');
const { locate } = await import('../dist/cluster/install/locate.js');
const { installOsPackage } = await import('../dist/cluster/install/os-package.js');

const options = { binaries: {}, auto: true, ownProxies: [], log: createLog() };

/** From the system's packages only: a test run contacts no release site. */
async function ensurePackaged(program) {
  const find = () => locate(program).map((path) => ({ path }))[0] ?? unpacked(program);
  if (!find()) {
    await installOsPackage(program, options).catch((error) => fail(`The tests need ${program}: ${error.message}`));
  }
  return find() ?? fail(`The tests need ${program}, which is not on PATH even after its install.`);
}

function expose(program, { path, env }) {
  if (locate(program)[0] !== path) process.env.PATH = dirname(path) + delimiter + process.env.PATH;
  Object.assign(process.env, env);
}

expose('haproxy', await ensureHaproxy(options).catch((error) => fail(error.message)));
for (const program of ['v2ray', 'redis-server']) expose(program, await ensurePackaged(program));

const args = process.argv.slice(2);
const project = args.some((arg) => /^--project(=|$)/.test(arg)) ? [] : ['--project', 'main'];
await become(inRoot('node_modules/vitest/vitest.mjs'), ['run', ...project, ...args]);
