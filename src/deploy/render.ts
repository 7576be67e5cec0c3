import { join } from 'node:path';
import { secretsIn } from '../cores/check.ts';
import { exitConfig, idleConfig } from '../cores/exit-config.ts';
import { demoServerConfig } from '../demo/demo.ts';
import { CERTIFICATE_NAME, haproxyConfig, type HaproxyConfig } from '../haproxy/config.ts';
import type { ProcessSpec } from '../runtime/runtime.ts';
import type { Exit } from '../topology/intent.ts';
import type { Slot, Topology } from '../topology/topology.ts';
import { dialAt } from '../upstream/address.ts';
import {
  ACCESS_LOG,
  demoRecipes,
  doorRecipe,
  entryRecipe,
  exitRecipe,
  HAPROXY_FILE,
  haproxyRecipe,
  relayRecipe,
  portsRecipe,
  specOf,
  toJson,
  type Recipe,
  type Stage,
} from './recipes.ts';
import { SUFFIX_MAP_NAME, suffixMap } from '../haproxy/suffix-map.ts';
import { RELAY_PLAN_VERSION, relayPlanOf } from '../topology/relay-plan.ts';
import { entryFile } from './entry-files.ts';
import { doorConfig } from '../haproxy/door.ts';
import { isRelayed } from '../topology/lanes.ts';

export interface Rendering {
  /** Content by path, relative to the stage. */
  files: Map<string, string>;
  /** Those that put an outgoing entry out of service. They are written only once all others are. */
  farewells: Set<string>;
  processes: ProcessSpec[];
  haproxy: HaproxyConfig;
}

/** The same topology always gives the same bytes. */
export function render(topology: Topology, stage: Stage): Rendering {
  const { layout, secrets } = topology;
  const haproxy = haproxyConfig(topology);
  const files = new Map([
    [HAPROXY_FILE, haproxy.text],
    [`haproxy/${SUFFIX_MAP_NAME}`, suffixMap()],
  ]);
  const { certificate, listen } = topology.profile;
  if (certificate && listen.subscriptions)
    files.set(`haproxy/${CERTIFICATE_NAME}`, `${certificate.chain}\n${certificate.key.reveal()}`);
  // HAProxy takes a new config by reloading, so the file is no part of its revision.
  const processes = [specOf(haproxyRecipe(stage, layout), stage)];
  const add = (recipe: Recipe, config: object): void => {
    const content = toJson(config);
    files.set(recipe.config!.file, content);
    processes.push({ ...specOf(recipe, stage, content), secrets: secretsIn(content) });
  };

  // The relay follows its file by itself, unless the file's format is one that it does not know.
  const relay = relayRecipe(stage, layout);
  const relaySpec = specOf(relay, stage);
  files.set(relay.config!.file, toJson(relayPlanOf(topology)));
  if (isRelayed(topology.profile))
    processes.push({ ...relaySpec, revision: `${relaySpec.revision}${RELAY_PLAN_VERSION}` });
  const farewells = new Set<string>();
  addEntries(topology, stage, { files, farewells, processes });
  for (const slot of topology.slots) {
    if (slot.exit) add(exitRecipe(slot.name, slot.inbound.host, slot.exit.core), configOf(topology, slot, slot.exit));
  }
  if (stage.demo) {
    const { servers, origin } = demoRecipes(stage, layout);
    add(servers, demoServerConfig({ ...layout.demo, originHost: origin.address, secret: secrets.tunnelId }));
    processes.push(specOf(origin, stage));
  }
  return { files, farewells, processes, haproxy };
}

/** An outgoing entry keeps the revision that it started with, and gets a file that would keep it off the ports if it were restarted. */
function addEntries(
  topology: Topology,
  stage: Stage,
  { files, farewells, processes }: Omit<Rendering, 'haproxy'>,
): void {
  const { layout, entries } = topology;
  const { content, hash, secrets } = entryFile(topology, stage, entries.current);
  files.set(`${ACCESS_LOG.folder}/README`, 'The entry writes here when the profile has accessLog: true.\n');
  const idle = toJson(idleConfig(stage.v2ray));
  for (const entry of [...entries.outgoing, { slot: entries.current, hash }]) {
    const recipe = entryRecipe(stage, layout, entry.slot);
    const isCurrent = entry.slot === entries.current;
    const api = layout.entryApi(entry.slot);
    const spec = { ...specOf(recipe, stage, entry.hash), socketFile: 'path' in api ? api.path : undefined };
    files.set(recipe.config!.file, isCurrent ? content : idle);
    if (!isCurrent) farewells.add(recipe.config!.file);
    // The config's own age would not tell whether a container is outdated, as new accounts are written to it too.
    const stamp = `${recipe.name}/revision`;
    files.set(stamp, `${entry.hash}\n`);
    processes.push({ ...spec, secrets, configFile: isCurrent ? join(stage.dir, stamp) : undefined });
  }
  if (layout.site.runtime !== 'compose') return;
  const ports = portsRecipe(stage, layout);
  files.set(ports.config!.file, idle);
  processes.push(specOf(ports, stage));
  for (const gate of topology.gates.filter(({ owner }) => owner)) {
    const [door, config] = [doorRecipe(stage, gate), doorConfig(gate, topology)];
    files.set(door.config!.file, config);
    processes.push(specOf(door, stage, config));
  }
}

function configOf({ layout, secrets }: Topology, slot: Slot, exit: Exit): object {
  const upstream = exit.upstream.dial.reveal();
  // Port 80 is too common for the entry to refuse, so in a container the check port guards itself.
  const allowFrom = layout.site.runtime === 'compose' ? [layout.hostOf('haproxy')] : undefined;
  return exitConfig(exit.core, {
    upstream: exit.address ? dialAt(upstream, exit.address) : upstream,
    mux: exit.settings.mux,
    inbound: slot.inbound,
    id: secrets.tunnelId,
    check: { listen: slot.check, target: exit.settings.checkTarget, allowFrom },
    idleSeconds: exit.settings.idleSeconds,
    adminPort: exit.settings.adminPort,
    remoteClients: exit.settings.remoteClients,
  });
}
