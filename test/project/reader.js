/**
 * Somebody who follows the manual: a home folder, an installed exitpool and a shell. Sample hosts and the usual ports
 * become the lab's on the way in, and change back on the way out. The lab's names resolve nowhere, so an example that
 * misses the proxy fails.
 */
import { execa } from 'execa';
import { existsSync } from 'node:fs';
import { cp, mkdir, mkdtemp, readFile, rm, symlink, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { parse, stringify } from 'yaml';
import { programOnPath } from '../lab/binaries.js';
import { basicAuth, CA_FILE, freePort, request, ROOT, TRUST_ENV } from '../lab/index.js';
import { nativeDriver } from '../lab/native-driver.js';

const SAMPLE_HOST = /\bexample\.(?:com|jp)\b/g;
const LAB_SUFFIX = '.lab.test';

/** `code` is the exitpool that they have. `logIn` gives them an account, and what runs programs as that. */
export async function startReader(lab, { sshPort, code, logIn = (_home, options) => execa(options) }) {
  const home = await mkdtemp(join(lab.folder, 'home-'));
  const profilePath = join(home, '.config/exitpool/profile.yaml');
  const dir = join(home, '.local/state/exitpool');
  const listen = { socks: await freePort(), http: await freePort(), admin: await freePort() };
  const ports = { 1080: listen.socks, 8118: listen.http, 8080: listen.admin, 7890: listen.http };
  await furnish(home, code ?? (await linkPackage(lab)), sshPort);
  const links = `${lab.links().join('\n')}\n`;
  for (const folder of [home, dirname(profilePath)]) await writeFile(join(folder, 'links.txt'), links);
  const providerUrl = lab.origin.url('/provider', '127.0.0.1');
  lab.origin.routes.set('/provider', (_request, response) => response.end(links));

  let upArguments;
  const driver = lab.own(nativeDriver({ dir, spawnCli: (_, options) => shell('exitpool', upArguments, options) }));
  const adminLogin = async () => JSON.parse(await readFile(join(dir, 'admin.json'), 'utf8'));

  /** Every default that would leave the lab, or take a fixed port, is replaced. */
  async function writeProfile(text) {
    const profile = parse(text.replace(SAMPLE_HOST, `$&${LAB_SUFFIX}`)) ?? {};
    if (profile.upstreams || profile.subscriptions?.some(({ file, url }) => !file && url !== providerUrl))
      throw new Error('A profile that is run takes its servers from links.txt');
    const local = {
      health: { url: lab.origin.url('/generate_204', '127.0.0.1') },
      speedTest: false,
      install: { auto: false },
    };
    await writeFile(profilePath, stringify({ subscriptions: [{ file: 'links.txt' }], ...profile, ...local, listen }));
  }

  function toLab(command) {
    const changed = command
      .replace(SAMPLE_HOST, `$&${LAB_SUFFIX}`)
      .replace(/(https?):\/\/[\w.]+\.lab\.test/g, (url, scheme) => `${url}:${lab.origin.ports[scheme]}`)
      .replace(/(?<=127\.0\.0\.1:)\d+/g, (port) => ports[port] ?? refuse(command));
    for (const [, host] of changed.matchAll(/:\/\/(?:[^@/\s]+@)?([\w.-]+)/g))
      if (!['127.0.0.1', 'exitpool.internal'].includes(host) && !host.endsWith('.test')) refuse(command);
    return changed;
  }

  function fromLab(output) {
    const usual = { 80: lab.origin.ports.http, 443: lab.origin.ports.https, ...ports };
    return (
      output
        .replace(new RegExp(`\\.lab\\.test(:(${usual[80]}|${usual[443]}))?`, 'g'), '')
        .replace(/\b\d{5}\b/g, (port) => Object.keys(usual).findLast((key) => usual[key] === Number(port)) ?? port)
        // Only a terminal is shown the password.
        .replace(`password in ${join(dir, 'admin.json')}`, 'password PASSWORD')
        .replaceAll(home, '/home/me')
        .replaceAll(code?.node ?? process.execPath, '/usr/bin/node')
    );
  }

  await writeProfile('');
  const options = { cwd: home, env: environment(lab, home), extendEnv: false, stdin: 'ignore', reject: false };
  const shell = await logIn(home, options);
  return {
    upstreams: lab.upstreams,
    writeProfile,
    writeClashProfile: (text) =>
      writeFile(join(home, 'config.yaml'), text.replace('https://provider.example/sub', providerUrl)),
    adminLogin,
    /** Runs a line to its end. */
    async run(command) {
      const isInit = command.startsWith('exitpool init');
      if (isInit) await rm(profilePath);
      const { exitCode, all } = await shell('bash', ['-c', toLab(command)], { all: true });
      if (isInit) await writeProfile(await readFile(profilePath, 'utf8'));
      return { exitCode, output: fromLab(all) };
    },
    /** Starts `exitpool up` in place of the last one, and returns a function for what it has printed. */
    async up(command = 'exitpool up') {
      await driver.stop();
      const earlier = (await driver.log()).length;
      upArguments = command.split(' ').slice(1);
      await driver.launch();
      return async () => fromLab((await driver.log()).slice(earlier));
    },
    async api(method, path) {
      const headers = { authorization: basicAuth(await adminLogin()) };
      const { text } = await request(undefined, `http://127.0.0.1:${listen.admin}${path}`, { method, headers });
      return JSON.parse(text);
    },
    log: driver.log,
    close: driver.close,
  };
}

function refuse(command) {
  throw new Error(`The lab has no stand-in for an address in: ${command}`);
}

/** Nothing is inherited but PATH, so the machine's own proxies, registries and Docker engine stay out of it. */
function environment({ origin }, home) {
  const pipIndex = origin.tlsUrl('/simple/');
  return {
    ...TRUST_ENV,
    HOME: home,
    PATH: `${join(home, '.local/bin')}:${dirname(process.execPath)}:${process.env.PATH}`,
    DOCKER_HOST: 'unix:///nonexistent/docker.sock',
    CURL_CA_BUNDLE: CA_FILE,
    GIT_SSL_CAINFO: CA_FILE,
    GIT_CONFIG_NOSYSTEM: '1',
    PIP_CERT: CA_FILE,
    PIP_INDEX_URL: pipIndex,
    PIP_EXTRA_INDEX_URL: pipIndex,
    PIP_DISABLE_PIP_VERSION_CHECK: '1',
    npm_config_registry: origin.tlsUrl('/'),
    npm_config_globalconfig: join(home, 'no-global-npmrc'),
    npm_config_update_notifier: 'false',
  };
}

/** Without its sources, the package keeps its profile and state under HOME, as an installed one does. */
async function linkPackage(lab) {
  const installed = join(lab.folder, 'exitpool');
  if (!existsSync(installed)) {
    await cp(join(ROOT, 'dist'), join(installed, 'dist'), { recursive: true });
    for (const name of ['package.json', 'node_modules', 'templates', 'profiles', 'docker-compose.template.yml'])
      await symlink(join(ROOT, name), join(installed, name));
  }
  return { node: process.execPath, main: join(installed, 'dist/cli/main.js') };
}

async function furnish(home, { node, main }, sshPort) {
  for (const folder of ['.local/bin', '.config/exitpool']) await mkdir(join(home, folder), { recursive: true });
  const command = (name, line) =>
    writeFile(join(home, '.local/bin', name), `#!/bin/sh\nexec ${line} "$@"\n`, { mode: 0o755 });
  await command('exitpool', `'${node}' '${main}'`);
  // ssh takes its home from the password file, and not from HOME.
  const options = ['StrictHostKeyChecking=no', 'UserKnownHostsFile=/dev/null', 'LogLevel=ERROR', 'BatchMode=yes'];
  if (isInstalled('ssh'))
    await command('ssh', `'${programOnPath('ssh')}' -F /dev/null -p ${sshPort} -o ${options.join(' -o ')}`);
  // On a terminal, curl shows no progress meter beside an answer.
  await writeFile(join(home, '.curlrc'), 'no-progress-meter\n');
}

export function isInstalled(program) {
  return process.env.PATH.split(':').some((folder) => existsSync(join(folder, program)));
}
