import { coalesce } from '../../lib/coalesce.ts';
import { messageOf } from '../../lib/errors.ts';
import { acceptsConnections, reachable } from '../../lib/net/endpoint.ts';
import { SECOND } from '../../lib/units.ts';
import { pollUntil } from '../../lib/wait.ts';
import { changesUsersLive, type ShareSpec } from '../cores/share-config.ts';
import { SHARE_NAME } from '../render/processes.ts';
import { shareSpecOf } from '../render/share-spec.ts';
import type { Runtime } from '../runtime/driver.ts';
import type { Deployer } from './deployer.ts';

const START_LIMIT_MS = 15 * SECOND;
const CRASH_LOOP = 3;

/** Keeps a running share core's users as the deployed topology has them. One that is restarted reads them from its file. */
export class ShareUsers {
  readonly #deployer: Deployer;
  readonly #runtime: Runtime;
  #applied?: ShareSpec;

  constructor(deployer: Deployer, runtime: Runtime) {
    this.#deployer = deployer;
    this.#runtime = runtime;
  }

  /** Call it now and then. Gives why the core does not have them yet. */
  readonly tend = coalesce(async (): Promise<string | undefined> => {
    const { topology } = this.#deployer;
    const spec = topology?.shareCore && shareSpecOf(topology);
    if (!spec || spec === this.#applied) return undefined;
    if (!this.#runtime.status(SHARE_NAME).running) return 'it is not running';
    try {
      if (changesUsersLive(topology.shareCore!)) await (await import('../cores/share-users.ts')).applyShareUsers(spec);
      const { site } = topology.layout;
      const port =
        site.runtime === 'native' ? reachable(spec.listen) : { ...spec.listen, host: topology.layout.hostOf('share') };
      if (!(await acceptsConnections(port))) return 'it does not listen';
      this.#applied = spec;
      return undefined;
    } catch (error) {
      return messageOf(error);
    }
  });

  /** Waits until it has them, or gives why it does not. */
  async settled(): Promise<string | undefined> {
    const hasFailed = (): boolean => this.#runtime.status(SHARE_NAME).crashes >= CRASH_LOOP;
    await pollUntil(async () => !(await this.tend()) || hasFailed(), { timeoutMs: START_LIMIT_MS });
    const cause = await this.tend();
    return cause && `${cause}. ${(await this.#runtime.output(SHARE_NAME)).split('\n').at(-1)}`;
  }
}
