import { join } from 'node:path';
import { PLAN_VERSION } from '../../config/gateway-plan.ts';
import { sha256 } from '../../lib/hash.ts';
import { dialAt } from '../../upstreams/address.ts';
import { secretsIn } from '../../upstreams/cores/check.ts';
import type { CoreBinary } from '../../upstreams/cores/core.ts';
import { exitConfig } from '../cores/exit-config.ts';
import { changesUsersLive, shareConfig, type ShareSpec } from '../cores/share-config.ts';
import { demoServerConfig } from '../demo/demo.ts';
import { CERTIFICATE_NAME, haproxyConfig, type HaproxyConfig } from '../haproxy/config.ts';
import { forwarderConfig } from '../runtime/compose/forwarders.ts';
import type { ProcessSpec } from '../runtime/driver.ts';
import type { Exit } from '../topology/intent.ts';
import type { Slot, Topology } from '../topology/topology.ts';
import { gatewayFiles } from './gateway-files.ts';
import { demoRecipes, exitRecipe, forwarderRecipes, gatewayRecipe, HAPROXY_FILE, haproxyRecipe, shareRecipe, specOf, toJson, type Recipe, type Stage } from './processes.ts';
import { shareSpecOf } from './share-spec.ts';

export interface Rendering {
  /** Content by path, relative to the stage. */
  files: Map<string, string>;
  processes: ProcessSpec[];
  haproxy: HaproxyConfig;
}

/** With a thousand users this config is slow to make, and most changes of a topology do not touch it. */
const shareTexts = new WeakMap<ShareSpec, { core: CoreBinary; content: string; shape: string; secrets: string[] }>();

/** The same topology always gives the same bytes. */
export function render(topology: Topology, stage: Stage): Rendering {
  const { layout, secrets, config } = topology;
  const haproxy = haproxyConfig(topology);
  const files = new Map([[HAPROXY_FILE, haproxy.text], ...gatewayFiles(topology, stage)]);
  const { certificate, listen } = config;
  if (certificate && listen.subscriptions)
    files.set(`haproxy/${CERTIFICATE_NAME}`, `${certificate.chain}\n${certificate.key.reveal()}`);
  // HAProxy and the gateway take a new file while they run, so it is no part of their revisions.
  const gateway = specOf(gatewayRecipe(stage, layout, listen), stage);
  const processes = [
    specOf(haproxyRecipe(stage, layout), stage),
    { ...gateway, revision: gateway.revision + PLAN_VERSION },
  ];
  const add = (recipe: Recipe, content: string): void => {
    files.set(recipe.config!.file, content);
    processes.push({ ...specOf(recipe, stage, content), secrets: content.startsWith('{') ? secretsIn(content) : [] });
  };

  addShare(topology, stage, { files, processes });
  for (const forwarder of forwarderRecipes(stage, config))
    add(forwarder, forwarderConfig(forwarder.publishes![0]!, layout));
  for (const slot of topology.slots) {
    if (slot.exit)
      add(exitRecipe(slot.name, slot.inbound.host, slot.exit.core), toJson(configOf(topology, slot, slot.exit)));
  }
  if (stage.demo) {
    const { servers, origin } = demoRecipes(stage, layout);
    add(servers, toJson(demoServerConfig({ ...layout.demo, originHost: origin.address, secret: secrets.tunnelId })));
    processes.push(specOf(origin, stage));
  }
  return { files, processes, haproxy };
}

/** Users that the core can take while it runs are no part of its revision. */
function addShare(topology: Topology, stage: Stage, { files, processes }: Omit<Rendering, 'haproxy'>): void {
  const [spec, core] = [shareSpecOf(topology), topology.shareCore];
  if (!spec || !core) return;
  let text = shareTexts.get(spec);
  if (text?.core !== core) {
    const content = toJson(shareConfig(core, spec));
    const shape = sha256(changesUsersLive(core) ? toJson(shareConfig(core, { ...spec, users: [] })) : content);
    shareTexts.set(spec, (text = { core, content, shape, secrets: secretsIn(content) }));
  }
  const recipe = shareRecipe(topology.layout, core, topology.config.listen.share!);
  // The config's own age would not tell whether a container is outdated, as new users are written to it too.
  const stamp = `${recipe.name}/revision`;
  files.set(recipe.config!.file, text.content).set(stamp, `${text.shape}\n`);
  processes.push({
    ...specOf(recipe, stage, text.shape),
    secrets: text.secrets,
    configFile: join(stage.dir, stamp),
    socketFile: 'path' in spec.api ? spec.api.path : undefined,
  });
}

function configOf({ layout, secrets }: Topology, slot: Slot, exit: Exit): object {
  const { checkTarget, ...settings } = exit.settings;
  const upstream = exit.upstream.dial.reveal();
  // Port 80 is too common to guard, so in a container the check port guards itself.
  const allowFrom = layout.site.runtime === 'compose' ? [layout.hostOf('haproxy')] : undefined;
  return exitConfig(exit.core, {
    ...settings,
    upstream: exit.address ? dialAt(upstream, exit.address) : upstream,
    inbound: slot.inbound,
    id: secrets.tunnelId,
    check: { listen: slot.check, target: checkTarget, allowFrom },
  });
}
