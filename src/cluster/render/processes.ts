/** The processes of a cluster, each defined once for every runtime. */
import { join } from 'node:path';
import type { Config } from '../../config/config.ts';
import { proxyPortsOf } from '../../config/profile/sections/listen.ts';
import { fingerprint } from '../../lib/hash.ts';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import { runArguments } from '../../upstreams/cores/command.ts';
import type { CoreBinary } from '../../upstreams/cores/core.ts';
import { haproxyArguments } from '../haproxy/config.ts';
import type { Layout } from '../topology/layout.ts';
import { sharedCoreName, slotAt } from '../topology/seating.ts';
import type { ProcessSpec, Published } from './process-spec.ts';

/** What a cluster is rendered for: its programs, which are paths or images, and how files reach a process. */
export interface RenderTarget {
  /** The rendered files, as this process sees them. */
  dir: string;
  /** The package, as its processes see it. */
  codeRoot: string;
  haproxy: { path: string; env?: Record<string, string> };
  node: string;
  /** The core that runs the demo's servers, in a demo. */
  demo?: CoreBinary;
  /** Where a process finds that file. */
  pathOf(file: ProcessFile): string;
  /** Absent where processes run in no container. */
  containerOf?(definition: ProcessDefinition): ProcessSpec['container'];
}

/** A file, relative to the target's folder, and where a container gets the folder that it is in. */
export interface ProcessFile {
  file: string;
  mountAt: string;
}

/** How to run one process, in any runtime. */
export interface ProcessDefinition {
  name: string;
  /** Absent: the engine picks one. */
  address?: string;
  program: string;
  env?: Record<string, string>;
  config?: ProcessFile;
  /** It runs a script of this package. */
  needsCode?: boolean;
  /** A file that it writes. */
  output?: ProcessFile;
  /** The folder in which it makes its Unix sockets. */
  socketDir?: string;
  /** The host's ports that it serves. */
  publishes?: Published[];
  args(configPath: string): string[];
}

export type WithConfig = ProcessDefinition & { config: ProcessFile };

export const HAPROXY_FILE = 'haproxy/haproxy.cfg';
export const PLAN_FILE = 'gateway/plan.json';
export const CORES_FOLDER = 'cores';
export const SHARE_NAME = 'share';
export const ACCESS_LOG = { file: 'access/access.log', mountAt: '/var/log/exitpool' };

/** The file is named for its core, so a container can never be started on another core's config. */
export function coreProcess(name: string, folder: string, address: string, core: CoreBinary): WithConfig {
  const config = { file: `${folder}/${core.name}.json`, mountAt: '/etc/exitpool' };
  return { name, address, program: core.path, config, args: (path) => runArguments(core, path) };
}

export function shareProcess(layout: Layout, core: CoreBinary, published: Endpoint): WithConfig {
  return { ...coreProcess(SHARE_NAME, SHARE_NAME, layout.hostOf('share'), core), publishes: [published] };
}

export function exitProcess(name: string, address: string, core: CoreBinary): WithConfig {
  return { ...coreProcess(name, `exits/${name}`, address, core), env: exitEnv(core) };
}

/** In `output` it compiles the exits that are added while it runs. */
export function sharedCoreProcess(
  layout: Layout,
  number: number,
  core: CoreBinary,
): WithConfig & { output: ProcessFile } {
  const name = sharedCoreName(number);
  const folder = `${CORES_FOLDER}/${name}`;
  return {
    ...coreProcess(name, folder, layout.slot(slotAt(number, 0)).inbound.host, core),
    env: exitEnv(core),
    output: { file: `${folder}/new/exits`, mountAt: '/var/lib/exitpool' },
  };
}

/** One thread moves gigabits, and more only spin and hold memory. sing-box's QUIC may need them. */
function exitEnv({ name }: CoreBinary): ProcessDefinition['env'] {
  return name === 'sing-box' ? undefined : { GOMAXPROCS: '1' };
}

export function haproxyProcess(
  { haproxy }: RenderTarget,
  layout: Layout,
  { admin, subscriptions }: Config['listen'],
): ProcessDefinition {
  return {
    name: 'haproxy',
    address: layout.hostOf('haproxy'),
    program: haproxy.path,
    env: haproxy.env,
    config: { file: HAPROXY_FILE, mountAt: '/usr/local/etc/haproxy' },
    socketDir: layout.haproxy.socketDir,
    publishes: subscriptions ? [admin, subscriptions] : [admin],
    args: (path) => haproxyArguments(layout, path),
  };
}

export function gatewayProcess(target: RenderTarget, layout: Layout, listen: Config['listen']): ProcessDefinition {
  return {
    name: 'gateway',
    address: layout.hostOf('gateway'),
    program: target.node,
    needsCode: true,
    config: { file: PLAN_FILE, mountAt: '/etc/exitpool' },
    output: ACCESS_LOG,
    publishes: proxyPortsOf(listen).map((endpoint) => ({ ...endpoint, udp: true })),
    args: (path) => [join(target.codeRoot, 'dist/gateway/main.cjs'), path],
  };
}

export function demoProcesses(
  target: RenderTarget,
  layout: Layout,
  core: CoreBinary,
): { servers: WithConfig; origin: ProcessDefinition & { address: string } } {
  const address = layout.hostOf('demo-origin');
  return {
    servers: coreProcess('demo-servers', 'demo', layout.demo.host, core),
    origin: {
      name: 'demo-origin',
      address,
      program: target.node,
      needsCode: true,
      args: () => [join(target.codeRoot, 'dist/cluster/demo/origin-main.js'), address, String(layout.demo.port)],
    },
  };
}

/** With `content`, a change of the config restarts the process. */
export function specOf(definition: ProcessDefinition, target: RenderTarget, content?: string): ProcessSpec {
  const { name, program, env, config } = definition;
  const args = definition.args(config ? target.pathOf(config) : '');
  const container = target.containerOf?.(definition);
  // A container's ports are fixed when it is made.
  const revision = fingerprint(program, args, content, ...(container?.publishes ?? []));
  const configFile = content && config && join(target.dir, config.file);
  return { name, program, env, args, revision, configFile, container };
}

export function toJson(config: object): string {
  return JSON.stringify(config, null, 2) + '\n';
}
