import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import type { Deployer } from '../../deploy/deployer.ts';
import { scoutRecipe, specOf, toJson, type Stage } from '../../render/processes.ts';
import type { Runtime } from '../driver.ts';
import type { Layout } from '../../topology/layout.ts';
import { writeAtomic } from '../../../lib/files.ts';
import { acceptsConnections } from '../../../lib/net/endpoint.ts';
import { SECOND } from '../../../lib/units.ts';
import { pollUntil } from '../../../lib/wait.ts';
import type { CoreBinary } from '../../../upstreams/cores/core.ts';
import type { Launch } from '../../../upstreams/probing/batch.ts';

const START_LIMIT_MS = 20 * SECOND;

/** Under Compose the supervisor's container has no core, so batches take turns in a slot that the Compose file declares. */
export function launchInScoutSlot(parts: {
  stage: Stage;
  layout: Layout;
  runtime: Runtime;
  deployer: Deployer;
}): Launch {
  const { stage, layout, runtime, deployer } = parts;
  const turns = pLimit(1);
  return async (core, makeConfig, signal) => {
    const endTurn = await new Promise<() => void>((granted) => void turns(() => new Promise<void>(granted)));
    const recipe = scoutRecipe(layout, core as CoreBinary);
    const file = join(stage.dir, recipe.config!.file);
    const stop = async (): Promise<void> => {
      await deployer.host(undefined);
      await rm(file, { force: true }).finally(endTurn);
    };
    try {
      signal.throwIfAborted();
      const content = toJson(makeConfig(layout.scout));
      await writeAtomic(file, content);
      await deployer.host({ ...specOf(recipe, stage, content), once: true });
      const failed = (): boolean => runtime.status(recipe.name).crashes > 0;
      const settled = async (): Promise<boolean> => failed() || acceptsConnections(layout.scout, 200);
      if (!(await pollUntil(settled, { timeoutMs: START_LIMIT_MS, signal })) || failed())
        throw new Error(await runtime.output(recipe.name));
      return { endpoint: layout.scout, output: () => runtime.output(recipe.name), stop };
    } catch (error) {
      await stop();
      throw error;
    }
  };
}
