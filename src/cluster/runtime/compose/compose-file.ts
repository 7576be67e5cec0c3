import { join } from 'node:path';
import { listenersOf } from '../../../config/profile/sections/listen.ts';
import { MAX_SLOTS } from '../../../config/profile/sections/pools.ts';
import { fingerprint } from '../../../lib/hash.ts';
import { CORE_NAMES, type CoreBinary } from '../../../upstreams/cores/core.ts';
import {
  demoProcesses,
  exitProcess,
  gatewayProcess,
  haproxyProcess,
  SHARE_NAME,
  sharedCoreProcess,
  shareProcess,
  specOf,
  type ProcessDefinition,
  type RenderTarget,
} from '../../render/processes.ts';
import { render, type Rendering } from '../../render/render.ts';
import { slotName } from '../../topology/intent.ts';
import type { Layout } from '../../topology/layout.ts';
import { MAX_SHARED_CORES, sharedCoreName } from '../../topology/seating.ts';
import type { ClusterSecrets, Topology } from '../../topology/topology.ts';
import { forwardersOf } from './forwarders.ts';
import { coreImage } from './images.ts';
import type { Launch } from './launch.ts';
import { composeLayout } from './layout.ts';
import { renderFile, serviceOf, type Service } from './service.ts';
import { composeTarget, HOST_ROOT } from './target.ts';

export const COMPOSE_FILE = 'docker-compose.yml';
/** Where the supervisor's container has DIR. */
const STATE_DIR = '/state';
export const ENGINE_SOCKET = '/var/run/docker.sock';
const OCCASIONAL = ['scout', SHARE_NAME];
const CORE_NUMBERS = Array.from({ length: MAX_SHARED_CORES }, (_, index) => index + 1);

/** The cluster's own files, and those that Compose needs besides. The Compose file follows `latest`, which `generate` may have written since `launch`. */
export function renderCompose(topology: Topology, launch: Launch, dir: string, latest = launch): Rendering {
  const running = composeTarget(launch, dir);
  const rendering = render(topology, running);
  for (const { definition, content } of forwardersOf(topology, running)) {
    rendering.files.set(definition.config.file, content);
    rendering.processes.push(specOf(definition, running, content));
  }
  const target = composeTarget(latest, dir);
  const services = supervisedServices(topology, latest, target);
  const mayShare = topology.cores.length > 0 || topology.pools.some(({ settings }) => settings.exits.all);
  const vacancies = [
    ...topology.slots.flatMap(({ name, core }) => (core ? [] : name)),
    ...(mayShare ? CORE_NUMBERS.map(sharedCoreName) : []),
    ...OCCASIONAL,
  ];
  rendering.files.set('redis/redis.conf', redisConfig(latest, topology.secrets));
  rendering.files.set(COMPOSE_FILE, composeFile(latest, target, services, vacancies));
  for (const { name, container } of rendering.processes) {
    const service = services.find((each) => each.name === name);
    if (container) container.configHash = service && latest.hashes[fingerprint(service)];
  }
  return rendering;
}

/** A Compose file of every service that the supervisor may have to create, each named by its key in `Launch.hashes`. */
export function possibleServices(topology: Topology, launch: Launch): string {
  const target = composeTarget(launch, launch.dir);
  const { layout } = topology;
  const { share } = launch.listen;
  const definitions = CORE_NAMES.map((name) => coreImage(name, launch.images)).flatMap((core) => [
    ...(share ? [shareProcess(layout, core, share)] : []),
    ...Array.from({ length: MAX_SLOTS }, (_, index) => slotProcess(layout, index + 1, core)),
    ...CORE_NUMBERS.map((number) => sharedCoreProcess(layout, number, core)),
  ]);
  const services = [
    ...supervisedServices(topology, launch, target),
    ...definitions.map((each) => serviceOf(specOf(each, target))),
  ];
  // A service's name is no part of its hash.
  const byKey = new Map(services.map((service) => [fingerprint(service), service]));
  const keyed = [...byKey].map(([key, service]) => ({ ...service, name: `"${key}"` }));
  return fileOf(launch, keyed);
}

function redisConfig(launch: Launch, secrets: ClusterSecrets): string {
  return [
    `port ${composeLayout(launch).redis.port}`,
    `requirepass ${secrets.redisPassword.reveal()}`,
    'dir /data',
    'appendonly yes',
    'save ""',
    '',
  ].join('\n');
}

function supervisedServices(
  { config, slots, cores, shareCore }: Topology,
  launch: Launch,
  target: RenderTarget,
): Service[] {
  const { listen } = launch;
  const layout = composeLayout(launch);
  return [
    gatewayProcess(target, layout, listen),
    haproxyProcess(target, layout, listen),
    ...(listen.share && shareCore
      ? [shareProcess(layout, coreImage(shareCore.name, launch.images), listen.share)]
      : []),
    ...forwardersOf({ config, layout }, target).map(({ definition }) => definition),
    ...slots.flatMap(({ number, exit, core }) => (exit && !core ? slotProcess(layout, number, exit.core) : [])),
    ...cores.map(({ number, binary }) => sharedCoreProcess(layout, number, binary)),
    ...(target.demo ? Object.values(demoProcesses(target, layout, target.demo)) : []),
  ].map((definition) => serviceOf(specOf(definition, target)));
}

function slotProcess(layout: Layout, slot: number, core: CoreBinary): ProcessDefinition {
  return exitProcess(slotName(slot), layout.slot(slot).inbound.host, core);
}

/** `vacancies` are the names that the supervisor may give a container before Compose reads this file again. */
function composeFile(launch: Launch, target: RenderTarget, supervised: Service[], vacancies: string[]): string {
  const { listen, images, engine } = launch;
  const layout = composeLayout(launch);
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
    command: ['node', join(target.codeRoot, 'dist/cli/main.js'), 'supervise', '--dir', STATE_DIR],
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
  const placeholders = [
    ...unused.map((name) => ({ name, image: images.node })),
    // So that no failover waits for a pull.
    ...launch.cores.map((core) => ({ name: `image-${core}`, image: images[core] })),
  ];
  return fileOf(launch, [...services, supervisor], placeholders);
}

function fileOf(launch: Launch, services: Service[], unused: Pick<Service, 'name' | 'image'>[] = []): string {
  const { project, engine, network } = launch;
  const layout = composeLayout(launch);
  return renderFile({
    project,
    user: engine.user,
    network: { ...network, router: layout.network.router, forwarders: layout.forwarders },
    services,
    unused,
  });
}

function outermost(folders: string[]): string[] {
  return [...new Set(folders)].filter((folder) => !folders.some((other) => folder.startsWith(`${other}/`))).sort();
}
