/** This folder turns a topology into files and running processes, and keeps what a cluster's folder holds. */
import { join, posix } from 'node:path';
import type { Config } from '../../config/config.ts';
import { proxyPortsOf } from '../../config/sections/listen.ts';
import { fingerprint } from '../../lib/hash.ts';
import type { Endpoint } from '../../lib/net/endpoint.ts';
import { runArguments } from '../../upstreams/cores/command.ts';
import type { CoreBinary } from '../../upstreams/cores/core.ts';
import { ownPortOf } from '../../users/links.ts';
import { haproxyArguments } from '../haproxy/config.ts';
import type { ProcessSpec, Published } from '../runtime/driver.ts';
import type { Layout } from '../topology/layout.ts';

/** Where a cluster's files are, and the programs that every cluster runs. Under Compose, each program is an image. */
export interface Stage {
  /** The rendered files, as this process sees them. */
  dir: string;
  /** The same folder as the container engine sees it; absent natively. */
  hostDir?: string;
  /** The package as its processes see it, and under Compose the host's folder that holds it. */
  code: { root: string; mount?: string };
  haproxy: { path: string; env?: Record<string, string> };
  node: string;
  /** The core that runs the demo's servers, in a demo. */
  demo?: CoreBinary;
}

/** How to run one process, in either runtime. */
export interface Recipe {
  name: string;
  /** Absent: the engine picks one. */
  address?: string;
  program: string;
  env?: Record<string, string>;
  /** Its config, relative to the stage, and where a container gets that file's folder. */
  config?: { file: string; mountAt: string };
  /** It runs a script of this package. */
  needsCode?: boolean;
  /** A folder of the stage that it writes to. */
  output?: { folder: string; mountAt: string };
  /** Under Compose, the host's ports that lead to the same ports in it. */
  publishes?: Published[];
  args(configPath: string): string[];
}

/** Containers get the host's folders read-only under this one, each at its own path. */
export const HOST_ROOT = '/host';
export const HAPROXY_FILE = 'haproxy/haproxy.cfg';
export const PLAN_FILE = 'gateway/plan.json';
export const SHARE_NAME = 'share';
export const ACCESS_LOG = { folder: 'access', name: 'access.log', mountAt: '/var/log/exitpool' };

/** The file is named for its core, so a container can never be started on another core's config. */
function coreRecipe(name: string, folder: string, address: string, core: CoreBinary): Recipe {
  const config = { file: `${folder}/${core.name}.json`, mountAt: '/etc/exitpool' };
  return { name, address, program: core.path, config, args: (path) => runArguments(core, path) };
}

export function shareRecipe(layout: Layout, core: CoreBinary, published: Endpoint): Recipe {
  return { ...coreRecipe(SHARE_NAME, SHARE_NAME, layout.hostOf('share'), core), publishes: [published] };
}

/** Adding a port to the gateway's container would recreate it and cut everybody off. So a user's own port gets a container, which passes it on. */
export function forwarderRecipes({ haproxy, hostDir }: Stage, { users }: Config): Recipe[] {
  return (hostDir ? users.flatMap((user) => ownPortOf(user) ?? []) : []).map((published) => ({
    name: forwarderName(published),
    program: haproxy.path,
    config: { file: `doors/${forwarderName(published)}/haproxy.cfg`, mountAt: '/usr/local/etc/haproxy' },
    publishes: [published],
    args: (path) => ['-f', path],
  }));
}

export function forwarderName({ port }: Endpoint): string {
  return `port-${port}`;
}

export function exitRecipe(name: string, address: string, core: CoreBinary): Recipe {
  // One thread moves gigabits, and more only spin and hold memory. sing-box's QUIC may need them.
  const env = core.name === 'sing-box' ? undefined : { GOMAXPROCS: '1' };
  return { ...coreRecipe(name, `exits/${name}`, address, core), env };
}

export function scoutRecipe(layout: Layout, core: CoreBinary): Recipe {
  return coreRecipe('scout', 'scout', layout.scout.host, core);
}

export function haproxyRecipe({ haproxy }: Stage, layout: Layout): Recipe {
  return {
    name: 'haproxy',
    address: layout.hostOf('haproxy'),
    program: haproxy.path,
    env: haproxy.env,
    config: { file: HAPROXY_FILE, mountAt: '/usr/local/etc/haproxy' },
    args: (path) => haproxyArguments(layout, path),
  };
}

export function gatewayRecipe(stage: Stage, layout: Layout, listen: Config['listen']): Recipe {
  return {
    name: 'gateway',
    address: layout.hostOf('gateway'),
    program: stage.node,
    needsCode: true,
    config: { file: PLAN_FILE, mountAt: '/etc/exitpool' },
    output: ACCESS_LOG,
    publishes: proxyPortsOf(listen).map((endpoint) => ({ ...endpoint, udp: true })),
    args: (path) => [join(stage.code.root, 'dist/gateway/main.cjs'), path],
  };
}

export function demoRecipes(stage: Stage, layout: Layout): { servers: Recipe; origin: Recipe & { address: string } } {
  const address = layout.hostOf('demo-origin');
  return {
    servers: coreRecipe('demo-servers', 'demo', layout.demo.host, stage.demo!),
    origin: {
      name: 'demo-origin',
      address,
      program: stage.node,
      needsCode: true,
      args: () => [join(stage.code.root, 'dist/cluster/demo/origin-main.js'), address, String(layout.demo.port)],
    },
  };
}

/** With `content`, a change of the config restarts the process. */
export function specOf(recipe: Recipe, stage: Stage, content?: string): ProcessSpec {
  const { name, program, env, config, output } = recipe;
  const localPath = config ? join(stage.dir, config.file) : '';
  const args = recipe.args(
    config && stage.hostDir ? posix.join(config.mountAt, posix.basename(config.file)) : localPath,
  );
  const spec = {
    name,
    program,
    env,
    args,
    revision: fingerprint(program, args, content, ...(stage.hostDir ? (recipe.publishes ?? []) : [])),
    configFile: content && localPath,
  };
  if (!stage.hostDir) return spec;
  // Folders, not files: a mounted file would stay on its old content after an atomic write.
  const mounts = [
    ...(config ? [{ source: join(stage.hostDir, posix.dirname(config.file)), target: config.mountAt }] : []),
    ...(output ? [{ source: join(stage.hostDir, output.folder), target: output.mountAt, writable: true }] : []),
    ...(recipe.needsCode && stage.code.mount
      ? [{ source: stage.code.mount, target: HOST_ROOT + stage.code.mount }]
      : []),
  ];
  return {
    ...spec,
    container: { address: recipe.address, publishes: recipe.publishes, mounts, init: recipe.needsCode },
  };
}

export function toJson(config: object): string {
  return JSON.stringify(config, null, 2) + '\n';
}
