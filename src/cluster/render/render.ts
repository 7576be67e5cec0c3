/** This folder turns a topology into the files and the processes that should exist. It touches neither. */
import { join } from 'node:path';
import { PLAN_VERSION } from '../../config/gateway-plan.ts';
import { sha256 } from '../../lib/hash.ts';
import { secretsIn } from '../../upstreams/cores/check.ts';
import type { CoreBinary } from '../../upstreams/cores/core.ts';
import { exitConfig } from '../../upstreams/cores/exit-config.ts';
import { demoServerConfig } from '../demo/demo.ts';
import { CERTIFICATE_NAME, haproxyConfig, type HaproxyConfig } from '../haproxy/config.ts';
import { changesUsersLive, shareConfig, type ShareSpec } from '../share-core/config.ts';
import type { Topology } from '../topology/topology.ts';
import { exitSpecOf } from './exit-spec.ts';
import { gatewayFiles } from './gateway-files.ts';
import type { ProcessSpec } from './process-spec.ts';
import {
  demoProcesses,
  exitProcess,
  gatewayProcess,
  HAPROXY_FILE,
  haproxyProcess,
  shareProcess,
  specOf,
  toJson,
  type RenderTarget,
  type WithConfig,
} from './processes.ts';
import { shareSpecOf } from './share-spec.ts';
import { renderCore, type CoreRendering } from './shared-core.ts';

export interface Rendering {
  /** Content by path, relative to the target's folder. */
  files: Map<string, string>;
  processes: ProcessSpec[];
  haproxy: HaproxyConfig;
  /** Their configs are not among `files`: each holds only the exits that its core has accepted. */
  cores: CoreRendering[];
}

/** With a thousand users this config is slow to make, and most changes of a topology do not touch it. */
const shareTexts = new WeakMap<ShareSpec, { core: CoreBinary; content: string; shape: string; secrets: string[] }>();

/** The same topology always gives the same bytes. */
export function render(topology: Topology, target: RenderTarget): Rendering {
  const { layout, secrets, config } = topology;
  const haproxy = haproxyConfig(topology);
  const files = new Map([[HAPROXY_FILE, haproxy.text], ...gatewayFiles(topology, target)]);
  const { certificate, listen } = config;
  if (certificate && listen.subscriptions)
    files.set(`haproxy/${CERTIFICATE_NAME}`, `${certificate.chain}\n${certificate.key.reveal()}`);
  // HAProxy and the gateway take a new file while they run, so it is no part of their revisions.
  const gateway = specOf(gatewayProcess(target, layout, listen), target);
  const { master } = layout.haproxy;
  const processes: ProcessSpec[] = [
    {
      ...specOf(haproxyProcess(target, layout, listen), target),
      socketFile: 'path' in master ? master.path : undefined,
    },
    { ...gateway, revision: gateway.revision + PLAN_VERSION },
  ];
  const add = (definition: WithConfig, content: string): void => {
    files.set(definition.config.file, content);
    processes.push({ ...specOf(definition, target, content), secrets: secretsIn(content) });
  };

  addShare(topology, target, { files, processes });
  for (const slot of topology.slots) {
    const { exit, core, name, inbound } = slot;
    if (exit && !core)
      add(exitProcess(name, inbound.host, exit.core), toJson(exitConfig(exit.core, exitSpecOf(topology, slot, exit))));
  }
  const cores = topology.cores.map((core) => renderCore(topology, core, target));
  for (const core of cores) {
    for (const [path, content] of core.files) files.set(path, content);
    processes.push(core.process);
  }
  if (target.demo) {
    const { servers, origin } = demoProcesses(target, layout, target.demo);
    add(servers, toJson(demoServerConfig({ ...layout.demo, originHost: origin.address, secret: secrets.tunnelId })));
    processes.push(specOf(origin, target));
  }
  return { files, processes, haproxy, cores };
}

/** For a cluster that starts before its supervisor: the shared cores get all their exits, untried. */
export function allFilesOf({ files, cores }: Rendering): Map<string, string> {
  return new Map([...files, ...cores.map((core) => [core.configFile, core.configOf(core.seats)] as const)]);
}

/** Users that the core can take while it runs are no part of its revision. */
function addShare(
  topology: Topology,
  target: RenderTarget,
  { files, processes }: Pick<Rendering, 'files' | 'processes'>,
): void {
  const [spec, core, published] = [shareSpecOf(topology), topology.shareCore, topology.config.listen.share];
  if (!spec || !core || !published) return;
  let text = shareTexts.get(spec);
  if (text?.core !== core) {
    const content = toJson(shareConfig(core, spec));
    const shape = sha256(changesUsersLive(core) ? toJson(shareConfig(core, { ...spec, users: [] })) : content);
    shareTexts.set(spec, (text = { core, content, shape, secrets: secretsIn(content) }));
  }
  const definition = shareProcess(topology.layout, core, published);
  // The config's own age would not tell whether a container is outdated, as new users are written to it too.
  const stamp = `${definition.name}/revision`;
  files.set(definition.config.file, text.content).set(stamp, `${text.shape}\n`);
  processes.push({
    ...specOf(definition, target, text.shape),
    secrets: text.secrets,
    configFile: join(target.dir, stamp),
    socketFile: 'path' in spec.api ? spec.api.path : undefined,
  });
}
