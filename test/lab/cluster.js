/** Drives the built product from outside, in one shape for both runtimes. */
import { execa } from 'execa';
import { mkdir, mkdtemp, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';
import { TRUST_ENV } from './certificates.js';
import { basicAuth, readToEnd, request } from './clients.js';
import { composeDriver } from './compose-driver.js';
import { nativeDriver } from './native-driver.js';
import { dial, freePort, ignore } from './sockets.js';
import { until } from './until.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

const DRIVERS = { native: nativeDriver, compose: composeDriver };
const LOGIN = { user: 'admin', password: 'lab-admin-password' };
const host = '127.0.0.1';

/** Every setting whose default would reach beyond the lab, or take a fixed port, is set here. */
function baseProfile(lab, ports) {
  return {
    listen: Object.fromEntries(Object.entries(ports).map(([name, port]) => [name, `${host}:${port}`])),
    admin: LOGIN,
    upstreams: lab.links(),
    health: { url: lab.origin.url('/generate_204') },
    speedTest: false,
    // The origin has one name, which would otherwise keep one exit.
    pools: { default: { affinity: 'none' } },
  };
}

/** Sections are merged key by key, lists are replaced, and `undefined` removes. */
function merge(base, changes) {
  const isSection = (value) => value?.constructor === Object;
  if (!isSection(base) || !isSection(changes)) return changes;
  const changed = Object.entries(changes).map(([key, value]) => [key, merge(base[key], value)]);
  return { ...base, ...Object.fromEntries(changed) };
}

/** A cluster that is running, with at least `exits` exits in service (by default, all that it lists). */
export async function startCluster(lab, { exits, ...options } = {}) {
  const cluster = await prepareCluster(lab, options);
  await cluster.start({ exits });
  return cluster;
}

/**
 * Writes a profile for the lab's upstreams, with `profile` merged over it, and starts nothing. The cluster closes
 * with the lab. With `checkout`, that copy of the project runs, on its own default profile and folder.
 */
export async function prepareCluster(lab, { runtime = 'native', profile = {}, env, checkout } = {}) {
  const folder = await mkdtemp(join(lab.folder, 'cluster-'));
  const dir = checkout ? join(checkout, 'generated') : join(folder, 'state');
  const profilePath = checkout ? join(checkout, 'profiles/default.yaml') : join(folder, 'profile.yaml');
  const ports = { socks: await freePort(), http: await freePort(), admin: await freePort() };
  const spawnCli = (args, options) =>
    execa(process.execPath, [join(cluster.code, 'dist/cli/main.js'), ...args, '--profile', profilePath, '--dir', dir], {
      env: { ...TRUST_ENV, ...env },
      stdin: 'ignore',
      reject: false,
      ...options,
    });
  const driver = DRIVERS[runtime]({ dir, checkout, spawnCli });
  const cluster = {
    ...driver,
    runtime,
    /** The package that commands run. A test may set another. */
    code: checkout ?? ROOT,
    dir,
    /** Where this runtime's own files are. */
    stateDir: runtime === 'native' ? join(dir, 'native') : dir,
    profilePath,
    ports,
    login: LOGIN,
    socks: { type: 'socks', host, port: ports.socks },
    http: { type: 'http', host, port: ports.http },
    /** Rewrites the profile as the base with these changes. */
    writeProfile: (changes) => writeFile(profilePath, stringify(merge(baseProfile(lab, ports), changes))),
    /** Runs a command on this profile and folder: `{ exitCode, stdout, stderr }`. */
    cli: (...args) => spawnCli(args),
    /** A request to the admin port. `login: null` sends none. */
    admin(path, { login = cluster.login, headers, ...options } = {}) {
      const authorization = login && { authorization: basicAuth(login) };
      const url = `http://${host}:${ports.admin}${path}`;
      return request(undefined, url, { ...options, headers: { ...authorization, ...headers } });
    },
    /** `{ status, body }`, with JSON both ways. */
    async api(method, path, body) {
      const json = body !== undefined && {
        body: JSON.stringify(body),
        headers: { 'content-type': 'application/json' },
      };
      const { status, headers, text } = await cluster.admin(path, { method, timeoutMs: 60_000, ...json });
      return { status, body: headers['content-type']?.includes('json') ? JSON.parse(text) : text };
    },
    async nodes() {
      const { status, body } = await cluster.api('GET', '/api/nodes/list');
      if (status !== 200) throw new Error(`/api/nodes/list answered ${status}`);
      return body;
    },
    /** `until`, with the cluster's log in the error. */
    async until(condition, options) {
      try {
        return await until(condition, options);
      } catch (error) {
        error.message += `\n--- the cluster's log ---\n${(await driver.log()).slice(-6000)}`;
        throw error;
      }
    },
    async ready({ exits } = {}) {
      const inService = async () => {
        const nodes = await cluster.nodes();
        const serving = nodes.filter(({ status }) => status === 'running' || status === 'standby');
        return serving.length >= (exits ?? Math.max(nodes.length, 1)) && (await gatewayAnswers(cluster.socks));
      };
      await cluster.until(async () => driver.hasEnded() || (await inService().catch(ignore)), {
        what: 'the cluster to be ready',
        timeoutMs: 60_000,
      });
      if (driver.hasEnded()) throw new Error(`The cluster ended:\n${await driver.log()}`);
    },
    async start(options) {
      await driver.launch();
      await cluster.ready(options);
    },
  };
  await mkdir(dirname(profilePath), { recursive: true });
  await cluster.writeProfile(profile);
  return lab.own(cluster);
}

/** An open port proves nothing under Docker, whose proxy accepts for a container that is not listening yet. */
async function gatewayAnswers(socks) {
  const socket = await dial(socks);
  try {
    socket.end(Buffer.from([5, 2, 0, 2]));
    return (await readToEnd(socket, { timeoutMs: 2000 }))[0] === 5;
  } finally {
    socket.destroy();
  }
}
