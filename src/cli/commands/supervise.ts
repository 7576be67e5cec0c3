import { once } from 'node:events';
import { loadSecrets } from '../../cluster/deploy/credentials.ts';
import { readLaunch } from '../../cluster/runtime/compose/launch.ts';
import { openCompose } from '../../cluster/runtime/compose/open.ts';
import { createLog } from '../../lib/log.ts';
import type { Common } from '../options.ts';
import { startServing } from '../serve.ts';
import { stopSignal } from '../signals.ts';

/** The supervisor under Compose. When it stops, the other containers go on as they are. */
export async function supervise({ dir }: Common): Promise<void> {
  const log = createLog();
  const signal = stopSignal();
  const launch = await readLaunch(dir, log);
  const context = { dir, secrets: await loadSecrets(dir, log), signal, log };
  const serving = await startServing(await openCompose(launch, context), context);
  // A reload that fails has logged why.
  process.on('SIGHUP', () => void serving?.supervisor.reload().catch(() => {}));
  if (!signal.aborted) await once(signal, 'abort');
  await serving?.stop();
}
