import { join } from 'node:path';
import { listenersOf } from '../../../config/sections/listen.ts';
import { MAX_SLOTS } from '../../../config/sections/pools.ts';
import type { Images } from '../../../config/sections/programs.ts';
import { fingerprint } from '../../../lib/hash.ts';
import { formatEndpoint } from '../../../lib/net/endpoint.ts';
import { template } from '../../../lib/template.ts';
import { CORE_NAMES, PINNED_CORES, type CoreBinary, type CoreName } from '../../../upstreams/cores/core.ts';
import { demoRecipes, exitRecipe, forwarderRecipes, gatewayRecipe, haproxyRecipe, HOST_ROOT, SHARE_NAME, shareRecipe, specOf, type Recipe, type Stage } from '../../render/processes.ts';
import { render, type Rendering } from '../../render/render.ts';
import { slotName } from '../../topology/intent.ts';
import { CONTAINER_SOCKET_DIR, forwarderRangeOf, layoutOf, type Layout, type Site } from '../../topology/layout.ts';
import type { Topology } from '../../topology/topology.ts';
import type { Mount, Published } from '../driver.ts';
import type { Launch } from './launch.ts';

export const COMPOSE_FILE = 'docker-compose.yml';
/** Where the supervisor's container has DIR. */
const STATE_DIR = '/state';
export const ENGINE_SOCKET = '/var/run/docker.sock';
const OCCASIONAL = ['scout', SHARE_NAME];

// JSON strings are YAML strings, and `$$` is how Compose spells `$`.
const quote = (value: unknown): string => JSON.stringify(value).replaceAll('$', '$$$$');
const renderFile = template<object>('docker-compose.template.yml', { quote });

interface Service {
  name: string;
  image: string;
  command: string[];
  address?: string;
  mounts: Mount[];
  supervised?: boolean;
  ports?: string[];
  env?: Record<string, string>;
  tmpfs?: string[];
  init?: boolean;
  supervisor?: { group: string; settings: string; after: string[] };
}

/** A core as an image. Its version is read from the tag where that names one. */
export function coreImage(name: CoreName, images: Images): CoreBinary {
  const version = /:v?(\d+\.\d+\.\d+)[^:/]*(@|$)/.exec(images[name])?.[1] ?? PINNED_CORES[name].version;
  return { name, version, path: images[name] };
}

export function composeSite({ network, engine }: Pick<Launch, 'network' | 'engine'>): Site {
  return { runtime: 'compose', subnet: network.subnet, machine: engine.machine, hidesClients: engine.hidesClients };
}

export function composeStage(launch: Launch, dir: string): Stage {
  return {
    dir,
    hostDir: launch.dir,
    code: { root: HOST_ROOT + launch.code.root, mount: launch.code.mount },
    haproxy: { path: launch.images.haproxy },
    node: launch.images.node,
    demo: launch.request.demo ? coreImage('v2ray', launch.images) : undefined,
  };
}

/** The cluster's own files, and those that Compose needs besides. The Compose file follows `latest`, which `generate` may have written since `launch`. */
export function renderCompose(topology: Topology, launch: Launch, dir: string, latest = launch): Rendering {
  const rendering = render(topology, composeStage(launch, dir));
  const stage = composeStage(latest, dir);
  const services = supervisedServices(topology, latest, stage);
  rendering.files
    .set('redis/redis.conf', redisConfig(topology))
    .set(
      COMPOSE_FILE,
      composeFile(latest, stage, services, [...topology.slots.map(({ name }) => name), ...OCCASIONAL]),
    );
  for (const { name, container } of rendering.processes) {
    const service = services.find((each) => each.name === name);
    container!.configHash = service && latest.hashes[fingerprint(service)];
  }
  return rendering;
}

/** A Compose file of every service that the supervisor may have to create, each named by its key in `Launch.hashes`. */
export function possibleServices(topology: Topology, launch: Launch): string {
  const stage = composeStage(launch, launch.dir);
  const { layout } = topology;
  const { share } = launch.listen;
  const recipes = CORE_NAMES.map((name) => coreImage(name, launch.images)).flatMap((core) => [
    ...(share ? [shareRecipe(layout, core, share)] : []),
    ...Array.from({ length: MAX_SLOTS }, (_, index) => slotRecipe(layout, index + 1, core)),
  ]);
  const services = [...supervisedServices(topology, launch, stage), ...recipes.map((each) => serviceOf(each, stage))];
  // A service's name is no part of its hash.
  const byKey = new Map(services.map((service) => [fingerprint(service), service]));
  return fileOf(
    launch,
    [...byKey].map(([key, service]) => ({ ...service, name: `"${key}"` })),
  );
}

function redisConfig({ layout, secrets }: Topology): string {
  return [
    `port ${layout.redis.port}`,
    `requirepass ${secrets.redisPassword.reveal()}`,
    'dir /data',
    'appendonly yes',
    'save ""',
    '',
  ].join('\n');
}

function supervisedServices({ config, slots, shareCore }: Topology, launch: Launch, stage: Stage): Service[] {
  const { listen } = launch;
  const layout = layoutOf(composeSite(launch));
  const others = [
    ...(listen.share && shareCore ? [shareRecipe(layout, coreImage(shareCore.name, launch.images), listen.share)] : []),
    ...forwarderRecipes(stage, config),
    ...slots.flatMap(({ number, exit }) => (exit ? slotRecipe(layout, number, exit.core) : [])),
    ...(stage.demo ? Object.values(demoRecipes(stage, layout)) : []),
  ];
  return [
    serviceOf(gatewayRecipe(stage, layout, listen), stage),
    {
      ...serviceOf(haproxyRecipe(stage, layout), stage),
      ports: published(listen.admin, listen.subscriptions),
      tmpfs: [`${CONTAINER_SOCKET_DIR}:mode=1777`],
    },
    ...others.map((recipe) => serviceOf(recipe, stage)),
  ];
}

function slotRecipe(layout: Layout, slot: number, core: CoreBinary): Recipe {
  return exitRecipe(slotName(slot), layout.slot(slot).inbound.host, core);
}

function serviceOf(recipe: Recipe, stage: Stage): Service {
  const { name, program, args, env, container } = specOf(recipe, stage);
  const { address, mounts, init, publishes } = container!;
  return {
    name,
    image: program,
    command: args,
    env,
    address,
    mounts,
    init,
    supervised: true,
    ports: publishes && published(...publishes),
    // Xray's image declares volumes here, which `docker compose down` would leave behind.
    tmpfs: recipe.config?.file.endsWith('/xray.json') ? ['/usr/local/etc/xray', '/var/log/xray'] : undefined,
  };
}

/** `vacancies` are the names that the supervisor may give a container before Compose reads this file again. */
function composeFile(launch: Launch, stage: Stage, supervised: Service[], vacancies: string[]): string {
  const { listen, images, engine } = launch;
  const layout = layoutOf(composeSite(launch));
  const services: Service[] = [
    ...supervised,
    {
      name: 'redis',
      image: images.redis,
      // Given the bare name as root, the image's entrypoint would hand our folder to its own user, and fail at that.
      command: ['/usr/local/bin/redis-server', '/data/redis.conf'],
      address: layout.redis.host,
      mounts: [{ source: join(launch.dir, 'redis'), target: '/data', writable: true }],
    },
  ];
  const inUse = services.map(({ name }) => name);
  const unused = [...new Set([...vacancies, ...launch.leftovers])].filter((name) => !inUse.includes(name));
  const supervisor: Service = {
    name: 'supervisor',
    image: images.node,
    command: ['node', join(stage.code.root, 'dist/cli/main.js'), 'supervise', '--dir', STATE_DIR],
    address: layout.supervisor.host,
    mounts: [
      { source: launch.dir, target: STATE_DIR, writable: true },
      { source: engine.socket, target: ENGINE_SOCKET, writable: true },
      ...outermost([launch.code.mount, ...launch.inputs]).map((source) => ({ source, target: HOST_ROOT + source })),
    ],
    supervisor: {
      group: engine.group,
      settings: fingerprint(listenersOf(listen), images, launch.network, launch.request.demo),
      after: [...inUse, ...unused],
    },
  };
  return fileOf(
    launch,
    [...services, supervisor],
    [
      ...unused.map((name) => ({ name, image: images.node })),
      // So that no failover waits for a pull.
      ...launch.cores.map((core) => ({ name: `image-${core}`, image: images[core] })),
    ],
  );
}

function fileOf(launch: Launch, services: Service[], unused: Pick<Service, 'name' | 'image'>[] = []): string {
  const { project, engine, network } = launch;
  const router = layoutOf(composeSite(launch)).hostOf('router');
  return renderFile({
    project,
    user: engine.user,
    network: { ...network, router, forwarders: forwarderRangeOf(network.subnet) },
    services,
    unused,
  });
}

function published(...ports: (Published | undefined)[]): string[] {
  return ports.flatMap((each) =>
    each ? ['', ...(each.udp ? ['/udp'] : [])].map((network) => `${formatEndpoint(each)}:${each.port}${network}`) : [],
  );
}

function outermost(folders: string[]): string[] {
  return [...new Set(folders)].filter((folder) => !folders.some((other) => folder.startsWith(`${other}/`))).sort();
}
