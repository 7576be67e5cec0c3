import { join } from 'node:path';
import { fingerprint } from '../base/hash.ts';
import { template } from '../base/template.ts';
import { idleConfig } from '../cores/exit-config.ts';
import { formatEndpoint, type Endpoint } from '../net/endpoint.ts';
import type { Images } from '../profile/sections/programs.ts';
import type { Mount } from '../runtime/runtime.ts';
import { CONTAINER_SOCKET_DIR, doorRangeOf, layoutOf, type Layout, type Site } from '../topology/layout.ts';
import type { Topology } from '../topology/topology.ts';
import { PINNED_CORES, type CoreBinary, type CoreName } from '../upstream/core.ts';
import type { Launch } from './launch.ts';
import {
  demoRecipes,
  doorRecipe,
  entryRecipe,
  exitRecipe,
  haproxyRecipe,
  HOST_ROOT,
  relayRecipe,
  scoutRecipe,
  portsRecipe,
  specOf,
  toJson,
  type Recipe,
  type Stage,
} from './recipes.ts';
import { render, type Rendering } from './render.ts';
import { listenersOf } from '../profile/sections/listen.ts';

export const COMPOSE_FILE = 'docker-compose.yml';
/** Where the supervisor's container has DIR. */
const STATE_DIR = '/state';
export const ENGINE_SOCKET = '/var/run/docker.sock';

// JSON strings are YAML strings, and `$$` is how Compose spells `$`.
const quote = (value: unknown): string => JSON.stringify(value).replaceAll('$', '$$$$');
const renderFile = template<object>('docker-compose.template.yml', { quote });

interface Service {
  name: string;
  image: string;
  command: string[];
  address?: string;
  networkOf?: string;
  mounts: Mount[];
  restart: boolean;
  supervised?: boolean;
  ports?: string[];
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
    v2ray: coreImage('v2ray', launch.images),
    haproxy: { path: launch.images.haproxy },
    node: launch.images.node,
    demo: launch.request.demo,
  };
}

/** The cluster's own files, and those that Compose needs besides. The Compose file follows `latest`, which `generate` may have written since `launch`. */
export function renderCompose(topology: Topology, launch: Launch, dir: string, latest = launch): Rendering {
  const rendering = render(topology, composeStage(launch, dir));
  const { files } = rendering;
  const stage = composeStage(latest, dir);
  const layout = layoutOf(composeSite(latest));
  // Compose starts every slot, so each has a config for its declared core, if only one that does nothing.
  const declared = (recipe: Recipe, core: CoreBinary): Recipe => {
    if (!files.has(recipe.config!.file)) files.set(recipe.config!.file, toJson(idleConfig(core)));
    return recipe;
  };
  const slots = topology.slots.map((slot, index) => {
    const core = coreImage(latest.declared[index] ?? 'v2ray', latest.images);
    const recipe = exitRecipe(slot.name, layout.slot(index + 1).inbound.host, core);
    return declared(recipe, core);
  });
  const entries = Array.from({ length: topology.entries.slots }, (_, index) =>
    declared(entryRecipe(stage, layout, index + 1), stage.v2ray),
  );
  declared(scoutRecipe(layout, stage.v2ray), stage.v2ray);
  files.set('redis/redis.conf', redisConfig(topology));
  const doors = topology.gates.filter(({ owner }) => owner).map((gate) => doorRecipe(stage, gate));
  files.set(COMPOSE_FILE, composeFile(layout, latest, stage, [...entries, ...doors, ...slots]));
  return rendering;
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

function composeFile(layout: Layout, launch: Launch, stage: Stage, slots: Recipe[]): string {
  const { listen, images, engine } = launch;
  const supervised = (recipe: Recipe, more?: Partial<Service>): Service => {
    const { program, args, container } = specOf(recipe, stage);
    return {
      name: recipe.name,
      image: program,
      command: args,
      ...container!,
      restart: true,
      supervised: true,
      init: recipe.needsCode,
      ports: recipe.publishes && published(recipe.publishes),
      ...more,
    };
  };
  // Xray's image declares volumes here, which `docker compose down` would leave behind.
  const slot = (recipe: Recipe): Service =>
    supervised(recipe, recipe.program === images.xray ? { tmpfs: ['/usr/local/etc/xray', '/var/log/xray'] } : {});
  const services: Service[] = [
    supervised(portsRecipe(stage, layout), {
      ports: [...published(listen.socks, listen.http, listen.share), `${published(listen.socks)[0]}/udp`],
    }),
    supervised(haproxyRecipe(stage, layout), {
      ports: published(listen.admin, listen.subscriptions),
      tmpfs: [`${CONTAINER_SOCKET_DIR}:mode=1777`],
    }),
    supervised(relayRecipe(stage, layout)),
    ...slots.map(slot),
    supervised(scoutRecipe(layout, stage.v2ray), { restart: false }),
    ...(stage.demo ? Object.values(demoRecipes(stage, layout)).map((recipe) => supervised(recipe)) : []),
    {
      name: 'redis',
      image: images.redis,
      // Given the bare name as root, the image's entrypoint would hand our folder to its own user, and fail at that.
      command: ['/usr/local/bin/redis-server', '/data/redis.conf'],
      address: layout.redis.host,
      mounts: [{ source: join(launch.dir, 'redis'), target: '/data', writable: true }],
      restart: true,
    },
  ];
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
    restart: true,
    supervisor: {
      group: engine.group,
      settings: fingerprint(listenersOf(listen), images, launch.network, stage.demo),
      after: services.map(({ name }) => name),
    },
  };
  return renderFile({
    project: launch.project,
    user: engine.user,
    network: { ...launch.network, gateway: layout.hostOf('gateway'), doors: doorRangeOf(launch.network.subnet) },
    services: [...services, supervisor],
    spareImages: launch.cores.filter((core) => core !== 'v2ray').map((core) => ({ core, image: images[core] })),
  });
}

function published(...endpoints: (Endpoint | undefined)[]): string[] {
  return endpoints.flatMap((endpoint) => (endpoint ? `${formatEndpoint(endpoint)}:${endpoint.port}` : []));
}

function outermost(folders: string[]): string[] {
  return [...new Set(folders)].filter((folder) => !folders.some((other) => folder.startsWith(`${other}/`))).sort();
}
