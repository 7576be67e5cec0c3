/** Each file in `profiles/` is a case, rendered for each target with fixed secrets and paths. */
import { readdirSync, readFileSync } from 'node:fs';
import { basename, extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { silentLog } from '../../../src/lib/log.ts';
import { Secret } from '../../../src/lib/secret.ts';
import { renderCompose } from '../../../src/cluster/runtime/compose/compose-file.ts';
import { networkFor } from '../../../src/cluster/runtime/compose/host.ts';
import { coreImage } from '../../../src/cluster/runtime/compose/images.ts';
import { composeLayout } from '../../../src/cluster/runtime/compose/layout.ts';
import { nativeLayout } from '../../../src/cluster/runtime/native/layout.ts';
import { nativeTarget } from '../../../src/cluster/runtime/native/programs.ts';
import { render } from '../../../src/cluster/render/render.ts';
import { loadInventory } from '../../../src/upstreams/inventory.ts';
import { fillUntested, resetForColdStart } from '../../../src/supervisor/policy/placement/cold-start.ts';
import { State } from '../../../src/supervisor/policy/state.ts';
import { setupOf } from '../../../src/cluster/setup/setup.ts';
import { emptyIntent } from '../../../src/cluster/topology/intent.ts';
import { topologyOf } from '../../../src/cluster/topology/topology.ts';
import { CORE_NAMES, PINNED_CORES } from '../../../src/upstreams/cores/core.ts';
import { routesOf } from '../../../src/routing/routes.ts';
import { configFrom } from '../../config/config.js';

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
export async function firstIntent(config, cores) {
  const inventory = await loadInventory(config, { dir: DIR, fetch: 'never', ownProxies: [], log: silentLog });
  const setup = setupOf(config, inventory, cores);
  if (setup.notes.length > 0) throw new Error(setup.notes.join('\n'));
  const state = new State(setup, emptyIntent());
  resetForColdStart(state);
  fillUntested(state, 0);
  return state.intent;
}

const routed = (config, shareCore) => ({ config, shareCore, routes: routesOf(config.routing, undefined, config.users) });

async function nativeFiles(config) {
  const builds = { ...PINNED_CORES, v2ray: { name: 'v2ray', version: '4.34.0' } };
  const cores = CORE_NAMES.map((name) => ({ ...builds[name], path: name }));
  const layout = nativeLayout({ firstPort: 61000, socketDir: `${DIR}/run` });
  const target = nativeTarget(DIR, { haproxy: { path: 'haproxy' } });
  return render(topologyOf(routed(config, cores[0]), layout, SECRETS, await firstIntent(config, cores)), target).files;
}

async function composeFiles(config) {
  const { listen, images, docker } = config;
  const intent = await firstIntent(
    config,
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
  const layout = composeLayout(launch);
  const { files } = renderCompose(topologyOf(routed(config, coreImage('xray', images)), layout, SECRETS, intent), launch, DIR);
  return files;
}

/** The text of every golden file, by `CASE/TARGET/PATH`. */
export async function renderCases() {
  const rendered = {};
  for (const file of readdirSync(PROFILES).filter((name) => name.endsWith('.yaml'))) {
    const config = configFrom(readFileSync(join(PROFILES, file), 'utf8'), file);
    for (const [target, filesOf] of Object.entries(TARGETS)) {
      const configs = [...(await filesOf(config))].filter(([path]) => extname(path));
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
