import { coalesce } from '../../lib/coalesce.ts';
import { messageOf } from '../../lib/errors.ts';
import { acceptsConnections } from '../../lib/net/endpoint.ts';
import { SECOND } from '../../lib/units.ts';
import { pollUntil } from '../../lib/wait.ts';
import { SHARE_NAME } from '../render/processes.ts';
import { shareSpecOf } from '../render/share-spec.ts';
import type { ProcessManager } from '../runtime/process-manager.ts';
import { changesUsersLive, type ShareSpec } from '../share-core/config.ts';
import type { Deployer } from './deployer.ts';

const START_LIMIT_MS = 15 * SECOND;
const CRASH_LOOP = 3;

/** Keeps a running share core's users as the deployed topology has them. One that is restarted reads them from its file. */
export class ShareUsers {
  readonly #deployer: Deployer;
  readonly #processes: ProcessManager;
  #applied?: ShareSpec;

  constructor(deployer: Deployer, processes: ProcessManager) {
    this.#deployer = deployer;
    this.#processes = processes;
  }

  /** Call it now and then. Gives why the core does not have them yet. */
  readonly sync = coalesce(async (): Promise<string | undefined> => {
    const { topology } = this.#deployer;
    if (!topology?.shareCore) return undefined;
    const spec = shareSpecOf(topology);
    if (!spec || spec === this.#applied) return undefined;
    if (!this.#processes.status(SHARE_NAME).running) return 'it is not running';
    try {
      if (changesUsersLive(topology.shareCore)) await (await import('../share-core/users.ts')).applyShareUsers(spec);
      if (!(await acceptsConnections(topology.layout.reach('share', spec.listen)))) return 'it does not listen';
      this.#applied = spec;
      return undefined;
    } catch (error) {
      return messageOf(error);
    }
  });

  /** Waits until it has them, or gives why it does not. */
  async settled(): Promise<string | undefined> {
    const hasFailed = (): boolean => this.#processes.status(SHARE_NAME).crashes >= CRASH_LOOP;
    await pollUntil(async () => !(await this.sync()) || hasFailed(), { timeoutMs: START_LIMIT_MS });
    const cause = await this.sync();
    return cause && `${cause}. ${(await this.#processes.output(SHARE_NAME)).split('\n').at(-1)}`;
  }
}
