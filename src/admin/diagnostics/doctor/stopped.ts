import { existsSync } from 'node:fs';
import { setupOf } from '../../../cluster/setup/setup.ts';
import type { Config } from '../../../config/config.ts';
import { silentLog } from '../../../lib/log.ts';
import type { Dial } from '../../../lib/net/tunnel.ts';
import { writeVersioned } from '../../../lib/versioned-file.ts';
import type { CoreBinary } from '../../../upstreams/cores/core.ts';
import { loadInventory } from '../../../upstreams/inventory.ts';
import { cacheFile } from '../../../upstreams/subscriptions/cache.ts';
import type { NetworkFindings } from './findings.ts';
import { NetworkCheck } from './network-check.ts';
import { spread, trySample } from './sample.ts';
import { askAgainThrough, askSubscription } from './subscriptions.ts';

/** With no supervisor to ask, tries a sample of the upstreams itself. It writes to `scratch` alone. */
export async function examineStopped(
  config: Config,
  { scratch, cores, site }: { scratch: string; cores: CoreBinary[]; site?: URL },
): Promise<NetworkFindings> {
  const networkCheck = new NetworkCheck(config);
  let asked = await Promise.all(config.subscriptions.map((source) => askSubscription(source, networkCheck)));
  for (const { source, text } of asked) if (text) await writeVersioned(cacheFile(scratch, source), { text });
  // A file that cannot be read and has no copy would end the reading of all the others.
  const subscriptions = config.subscriptions.filter(
    (source) => source.url || existsSync(cacheFile(scratch, source).path),
  );
  const inventory = await loadInventory(
    { upstreams: config.upstreams, subscriptions },
    { dir: scratch, fetch: 'never', ownProxies: [], log: silentLog },
  );
  const found = setupOf(config, inventory, cores);
  let hasAskedAgain = false;
  const whenWorking = async (dial: Dial): Promise<void> => {
    if (hasAskedAgain) return;
    hasAskedAgain = true;
    asked = await Promise.all(asked.map((each) => askAgainThrough(dial, each)));
  };
  const tried = await trySample(spread([...found.candidates.values()]), networkCheck, { site, whenWorking });
  return networkCheck.findings(found, tried, asked);
}
