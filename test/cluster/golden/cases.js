/** Each file in `profiles/` is a case, rendered for each target with fixed secrets and paths. */
import { readdirSync, readFileSync } from 'node:fs';
import { basename, extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { silentLog } from '../../../src/lib/log.ts';
import { Secret } from '../../../src/lib/secret.ts';
import { coreImage, renderCompose } from '../../../src/cluster/runtime/compose/compose-file.ts';
import { networkFor } from '../../../src/cluster/runtime/compose/host.ts';
import { render } from '../../../src/cluster/render/render.ts';
import { loadInventory } from '../../../src/upstreams/inventory.ts';
import { fillUntested, resetForColdStart } from '../../../src/supervisor/policy/placement/cold-start.ts';
import { createState } from '../../../src/supervisor/policy/state.ts';
import { parseProfile } from '../../../src/config/profile/load.ts';
import { survey } from '../../../src/cluster/setup/setup.ts';
import { emptyIntent } from '../../../src/cluster/topology/intent.ts';
import { topologyOf } from '../../../src/cluster/topology/topology.ts';
import { CORE_NAMES, PINNED_CORES } from '../../../src/upstreams/cores/core.ts';
import { routesOf } from '../../../src/routing/routes.ts';
import { withUsers } from '../../../src/users/stored-users.ts';

const PROFILES = fileURLToPath(new URL('profiles', import.meta.url));
export const EXPECTED = fileURLToPath(new URL('expected', import.meta.url));

const DIR = '/srv/exitpool';
const CODE = { root: '/opt/exitpool', mount: '/opt/exitpool' };
export const SECRETS = {
  tunnelId: new Secret('00000000-0000-4000-8000-000000000000'),
  adminPassword: new Secret('admin-password'),
  redisPassword: new Secret('redis-password'),
};

const TARGETS = { 'native-v2ray4': nativeFiles, 'compose-v2ray5': composeFiles };

/** The intent of a first start on these cores. */
export async function firstIntent(profile, cores) {
  const inventory = await loadInventory(profile, { dir: DIR, fetch: 'never', ownProxies: [], log: silentLog });
  const { setup, notes } = survey(profile, inventory, cores);
  if (notes.length > 0) throw new Error(notes.join('\n'));
  const state = createState(setup, emptyIntent());
  resetForColdStart(state, 0);
  fillUntested(state, 0);
  return state.intent;
}

const routed = (profile, shareCore) => ({ profile, shareCore, routes: routesOf(profile.routing, undefined, profile.users) });

async function nativeFiles(profile) {
  const builds = { ...PINNED_CORES, v2ray: { name: 'v2ray', version: '4.34.0' } };
  const cores = CORE_NAMES.map((name) => ({ ...builds[name], path: name }));
  const site = { runtime: 'native', firstPort: 61000, socketDir: `${DIR}/run` };
  const stage = { dir: DIR, code: CODE, haproxy: { path: 'haproxy' }, node: 'node' };
  return render(topologyOf(routed(profile, cores[0]), site, SECRETS, await firstIntent(profile, cores)), stage).files;
}

async function composeFiles(profile) {
  const { listen, images, docker } = profile;
  const intent = await firstIntent(
    profile,
    CORE_NAMES.map((name) => coreImage(name, images)),
  );
  const launch = {
    request: { from: [], demo: false, cwd: '/' },
    variables: {},
    project: 'exitpool-07abcd',
    dir: DIR,
    code: CODE,
    inputs: ['/etc/exitpool'],
    engine: { socket: '/var/run/docker.sock', user: '1000:1000', group: '999' },
    network: networkFor('07abcd', docker),
    listen,
    images,
    cores: CORE_NAMES.filter((name) => intent.exits.some(({ core }) => core.name === name)),
    leftovers: [],
    hashes: {},
  };
  const site = { runtime: 'compose', subnet: launch.network.subnet };
  const { files } = renderCompose(topologyOf(routed(profile, coreImage('xray', images)), site, SECRETS, intent), launch, DIR);
  return files;
}

/** The text of every golden file, by `CASE/TARGET/PATH`. */
export async function renderCases() {
  const rendered = {};
  for (const file of readdirSync(PROFILES).filter((name) => name.endsWith('.yaml'))) {
    const { profile: written } = parseProfile(readFileSync(join(PROFILES, file), 'utf8'), file);
    const users = written.users.map(({ name }) => ({ name, key: `${name}'s key`, fields: {} }));
    const profile = withUsers(written, { locked: users.length > 0, users });
    for (const [target, filesOf] of Object.entries(TARGETS)) {
      const configs = [...(await filesOf(profile))].filter(([path]) => extname(path));
      for (const [path, text] of configs)
        rendered[`${basename(file, '.yaml')}/${target}/${path}`] = text;
    }
  }
  return rendered;
}

/** The stored golden files whose path matches. */
export function goldenFiles(pattern) {
  return readdirSync(EXPECTED, { recursive: true })
    .filter((path) => pattern.test(path))
    .sort();
}
