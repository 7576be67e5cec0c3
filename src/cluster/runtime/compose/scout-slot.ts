import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { writeAtomic } from '../../../lib/files.ts';
import { acceptsConnections } from '../../../lib/net/endpoint.ts';
import { SECOND } from '../../../lib/units.ts';
import { pollUntil } from '../../../lib/wait.ts';
import type { CoreBinary } from '../../../upstreams/cores/core.ts';
import type { Launch } from '../../../upstreams/probing/batch.ts';
import { coreProcess, specOf, toJson, type RenderTarget } from '../../render/processes.ts';
import type { Layout } from '../../topology/layout.ts';
import type { ProcessManager } from '../process-manager.ts';

const START_LIMIT_MS = 20 * SECOND;

/** The supervisor's container has no core, so batches take turns in a slot that the Compose file declares. */
export function launchInScoutSlot(target: RenderTarget, layout: Layout, processes: ProcessManager): Launch {
  const turns = pLimit(1);
  return async (core, makeConfig, signal) => {
    const endTurn = await new Promise<() => void>((granted) => void turns(() => new Promise<void>(granted)));
    const definition = coreProcess('scout', 'scout', layout.scout.host, core as CoreBinary);
    const file = join(target.dir, definition.config.file);
    const stop = async (): Promise<void> => {
      await processes.runTemporary(undefined);
      await rm(file, { force: true }).finally(endTurn);
    };
    try {
      signal.throwIfAborted();
      const content = toJson(makeConfig(layout.scout));
      await writeAtomic(file, content);
      await processes.runTemporary({ ...specOf(definition, target, content), once: true });
      const failed = (): boolean => processes.status(definition.name).crashes > 0;
      const settled = async (): Promise<boolean> => failed() || acceptsConnections(layout.scout, 200);
      if (!(await pollUntil(settled, { timeoutMs: START_LIMIT_MS, signal })) || failed())
        throw new Error(await processes.output(definition.name));
      return { endpoint: layout.scout, output: () => processes.output(definition.name), stop };
    } catch (error) {
      await stop();
      throw error;
    }
  };
}
