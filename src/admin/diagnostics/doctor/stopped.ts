import { existsSync } from 'node:fs';
import { silentLog } from '../../../lib/log.ts';
import { writeVersioned } from '../../../lib/versioned-file.ts';
import { copyFile } from '../../../upstreams/subscriptions/cache.ts';
import { loadInventory } from '../../../upstreams/inventory.ts';
import type { Dial } from '../../../lib/net/tunnel.ts';
import type { Profile } from '../../../config/profile/profile.ts';
import { survey } from '../../../cluster/setup/setup.ts';
import type { CoreBinary } from '../../../upstreams/cores/core.ts';
import { Examiner } from './examiner.ts';
import type { NetworkFindings } from './findings.ts';
import { spread, trySample } from './sample.ts';
import { askAgainThrough, askSubscription } from './subscriptions.ts';

/** With no supervisor to ask, tries a sample of the upstreams itself. It writes to `scratch` alone. */
export async function examineStopped(
  profile: Profile,
  { scratch, cores, site }: { scratch: string; cores: CoreBinary[]; site?: URL },
): Promise<NetworkFindings> {
  const examiner = new Examiner(profile);
  let asked = await Promise.all(profile.subscriptions.map((source) => askSubscription(source, examiner)));
  for (const { source, text } of asked) if (text) await writeVersioned(copyFile(scratch, source), { text });
  // A file that cannot be read and has no copy would end the reading of all the others.
  const subscriptions = profile.subscriptions.filter(
    (source) => source.url || existsSync(copyFile(scratch, source).path),
  );
  const inventory = await loadInventory(
    { upstreams: profile.upstreams, subscriptions },
    { dir: scratch, fetch: 'never', ownProxies: [], log: silentLog },
  );
  const found = survey(profile, inventory, cores);
  let hasAskedAgain = false;
  const whenWorking = async (dial: Dial): Promise<void> => {
    if (hasAskedAgain) return;
    hasAskedAgain = true;
    asked = await Promise.all(asked.map((each) => askAgainThrough(dial, each)));
  };
  const tried = await trySample(spread([...found.setup.candidates.values()]), examiner, { site, whenWorking });
  return examiner.findings(found, tried, asked);
}
