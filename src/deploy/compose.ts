import { join } from 'node:path';
import { fingerprint } from '../base/hash.ts';
import { template } from '../base/template.ts';
import { idleConfig } from '../cores/exit-config.ts';
import { formatEndpoint } from '../net/endpoint.ts';
import type { Images } from '../profile/sections/programs.ts';
import type { Mount, Published } from '../runtime/runtime.ts';
import { CONTAINER_SOCKET_DIR, doorRangeOf, layoutOf, type Layout, type Site } from '../topology/layout.ts';
import type { Topology } from '../topology/topology.ts';
import { PINNED_CORES, type CoreBinary, type CoreName } from '../upstream/core.ts';
import type { Launch } from './launch.ts';
import {
  demoRecipes,
  doorRecipes,
  exitRecipe,
  haproxyRecipe,
  HOST_ROOT,
  scoutRecipe,
  gatewayRecipe,
  shareRecipe,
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
  mounts: Mount[];
  restart: boolean;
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
  declared(scoutRecipe(layout, coreImage('v2ray', latest.images)), coreImage('v2ray', latest.images));
  files.set('redis/redis.conf', redisConfig(topology));
  const share =
    latest.listen.share && topology.shareCore && shareRecipe(layout, topology.shareCore, latest.listen.share);
  const others = [...(share ? [share] : []), ...doorRecipes(stage, topology.profile), ...slots];
  files.set(COMPOSE_FILE, composeFile(layout, latest, stage, others));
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
      ports: recipe.publishes && published(...recipe.publishes),
      env: recipe.env,
      ...more,
    };
  };
  // Xray's image declares volumes here, which `docker compose down` would leave behind.
  const slot = (recipe: Recipe): Service =>
    supervised(recipe, recipe.program === images.xray ? { tmpfs: ['/usr/local/etc/xray', '/var/log/xray'] } : {});
  const services: Service[] = [
    supervised(gatewayRecipe(stage, layout, listen)),
    supervised(haproxyRecipe(stage, layout), {
      ports: published(listen.admin, listen.subscriptions),
      tmpfs: [`${CONTAINER_SOCKET_DIR}:mode=1777`],
    }),
    ...slots.map(slot),
    supervised(scoutRecipe(layout, coreImage('v2ray', images)), { restart: false }),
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
      settings: fingerprint(listenersOf(listen), images, launch.network, launch.request.demo),
      after: services.map(({ name }) => name),
    },
  };
  return renderFile({
    project: launch.project,
    user: engine.user,
    network: { ...launch.network, router: layout.hostOf('router'), doors: doorRangeOf(launch.network.subnet) },
    services: [...services, supervisor],
    spareImages: launch.cores.filter((core) => core !== 'v2ray').map((core) => ({ core, image: images[core] })),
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
