import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { saveAdminAccess } from '../cluster/deploy/credentials.ts';
import { Deployer } from '../cluster/deploy/deployer.ts';
import { saveIntent } from '../cluster/deploy/intent-file.ts';
import { removeObsoleteFiles } from '../cluster/deploy/obsolete.ts';
import { ShareUsers } from '../cluster/deploy/share.ts';
import { Balancer } from '../cluster/haproxy/balancer.ts';
import type { Runtime } from '../cluster/runtime/runtime.ts';
import type { SetupLoader } from '../cluster/setup/loader.ts';
import type { Layout } from '../cluster/topology/layout.ts';
import { topologyOf, type ClusterSecrets, type Topology } from '../cluster/topology/topology.ts';
import { GatewayClient } from '../gateway/client.ts';
import { coalesce } from '../lib/coalesce.ts';
import { ExitpoolError, isDiskFull } from '../lib/errors.ts';
import { removeTemporaries } from '../lib/files.ts';
import type { Log } from '../lib/log.ts';
import type { Dial } from '../lib/net/tunnel.ts';
import type { UserEdit } from '../users/edits.ts';
import { saveStoredUsers } from '../users/stored-users.ts';
import { Changes, type ReloadOutcome } from './changes.ts';
import { runEffect, type EffectParts } from './effects.ts';
import { Metering } from './jobs/metering.ts';
import { startPolling, type PollingParts } from './jobs/polling.ts';
import { Refresher } from './jobs/refresh.ts';
import { Scout } from './jobs/scout.ts';
import type { SupervisorListener } from './listener.ts';
import { Loop } from './loop.ts';
import type { Command } from './policy/overrides/commands.ts';
import { snapshotOf } from './policy/snapshot.ts';
import type { Snapshot, State } from './policy/state.ts';
import { Persistence } from './store/persistence.ts';
import type { Store } from './store/store.ts';
import { tunnelsOf } from './tunnels.ts';

const SYNC_LIMIT_MS = 3000;

export interface SupervisorParts {
  /** DIR. */
  dir: string;
  secrets: ClusterSecrets;
  state: State;
  runtime: Runtime;
  loader: SetupLoader;
  store: Store;
  listener: SupervisorListener;
  log: Log;
}

/** A running cluster: the loop, the jobs that feed it, and the deployer that carries out what it decides. */
export class Supervisor {
  readonly layout: Layout;
  readonly runtime: Pick<Runtime, 'scoutSlot'>;
  readonly gateway: GatewayClient;
  readonly changes: Changes;
  readonly metering: Metering;
  readonly #parts: SupervisorParts;
  readonly #ending = new AbortController();
  readonly #loop: Loop;
  readonly #persistence: Persistence;
  readonly #deployer: Deployer;
  readonly #jobs: PollingParts & EffectParts;
  #stopPolling?: () => void;
  #topology: Topology;
  #savedConfig?: object;

  /** Each part is given only those made before it. `start` closes the circle, by giving the loop its outputs. */
  constructor(parts: SupervisorParts) {
    const { state, runtime, secrets, store, listener, log } = parts;
    const { signal } = this.#ending;
    setMaxListeners(0, signal);
    this.#parts = parts;
    const { layout, processes } = runtime;
    this.runtime = runtime;
    this.layout = layout;
    this.#topology = topologyOf(state.setup, layout, secrets, state.intent);
    const tunnels = (): Dial[] => tunnelsOf({ layout, secrets }, state.intent);

    const loop = (this.#loop = new Loop({ state, now: Date.now, steady: () => performance.now(), log }));
    const { post } = loop;
    const persistence = (this.#persistence = new Persistence({ store, state, section: listener.stored, loop, log }));
    const gateway = (this.gateway = new GatewayClient(layout.gateway.control, secrets.tunnelId));
    const balancer = new Balancer(layout);
    const deployer = (this.#deployer = new Deployer({
      dir: runtime.dir,
      processes,
      balancer,
      gateway,
      render: (topology) => runtime.render(topology),
      onReadings: (readings) => post({ type: 'readings', readings }),
      log,
    }));
    const shareUsers = new ShareUsers(deployer, processes);
    const scout = new Scout({ dns: () => state.setup.config.dns, launch: runtime.scoutSlot, post, signal, log });
    const metering = (this.metering = new Metering({ ...parts, dir: runtime.dir, gateway, loop, persistence }));
    const changes = (this.changes = new Changes({ ...parts, shareUsers, loop, tunnels }));
    const refresher = new Refresher({ ...parts, changes, signal, tunnels });
    const cluster = { layout, processes, gateway, balancer, deployer, shareUsers };
    this.#jobs = { ...parts, ...cluster, persistence, scout, metering, refresher, post, signal };
  }

  /** As of the last turn. Ask again to see a later one. */
  get state(): Snapshot {
    return snapshotOf(this.#parts.state);
  }

  get topology(): Topology {
    return this.#topology;
  }

  get loader(): Pick<SetupLoader, 'layers'> {
    return this.#parts.loader;
  }

  /** Why the store is out of reach, while it is. */
  get storeTrouble(): string | undefined {
    return this.#persistence.trouble;
  }

  async start(): Promise<void> {
    const { dir, runtime, loader, listener } = this.#parts;
    await saveStoredUsers(dir, loader.layers.storedUsers).catch(this.#deployer.logFailure);
    await this.metering.open();
    await Promise.all([this.#persistence.open(), removeTemporaries(dir)]);
    this.#stopPolling = startPolling(this.#jobs);
    this.#loop.start({
      commit: this.#commit,
      run: (effect) => runEffect(effect, this.#jobs),
      turned: () => listener.turned(this.state, this.storeTrouble),
    });
    await this.#loop.settled().catch((error: unknown) => {
      // On a full disk, what is there already may well do. A gateway that does not answer is asked again.
      if (!isDiskFull(error) && !(error instanceof ExitpoolError && error.code === 'unavailable')) throw error;
    });
    await removeObsoleteFiles(runtime.dir).catch(this.#deployer.logFailure);
  }

  /** Resolves with what was done, once that is stored. */
  async command(command: Command): Promise<string> {
    const outcome = await this.#loop.command(command);
    if (!this.storeTrouble) await this.#persistence.flush();
    return outcome;
  }

  async reload(): Promise<ReloadOutcome> {
    const outcome = await this.changes.reload();
    this.#jobs.refresher.retryCores();
    await this.metering.poll();
    return outcome;
  }

  /** Resolves once the edit is in force and stored. */
  async changeUsers(edit: UserEdit): Promise<void> {
    const isNew = edit.type === 'add' && !this.state.setup.config.users.some(({ name }) => name === edit.name);
    // An earlier user of that name may have left a count behind.
    if (isNew && this.state.ledger.accounts.has(edit.name)) await this.resetUsage(edit.name);
    await this.changes.changeUsers(edit);
    await this.metering.poll();
  }

  /** Has a user's quota start again. */
  async resetUsage(user: string): Promise<void> {
    if (!this.state.ledger.loaded)
      throw new ExitpoolError('unavailable', `Usage cannot be reset now: ${this.storeTrouble}`);
    await this.metering.poll();
    await this.#loop.deliver({ type: 'usageReset', user });
    await this.sync();
    await Promise.all([this.metering.poll(), this.#persistence.flush()]);
  }

  /** Resolves once HAProxy has the weights that the state shows, or has had its time. */
  async sync(): Promise<void> {
    // A commit that fails has logged it.
    await Promise.race([this.#loop.settled().catch(() => {}), sleep(SYNC_LIMIT_MS, undefined, { ref: false })]);
  }

  /** Stops deciding. The processes are the runtime's to stop or to leave. */
  async stop(): Promise<void> {
    this.#stopPolling?.();
    await this.metering.poll();
    await this.#loop.stop();
    this.#ending.abort();
    await Promise.all([this.#jobs.scout.idle(), this.#deployer.stop(), this.#persistence.close()]);
  }

  readonly #commit = coalesce(async () => {
    if (this.#ending.signal.aborted) return;
    const { dir, runtime, secrets, state } = this.#parts;
    const { logFailure } = this.#deployer;
    const topology = (this.#topology = topologyOf(state.setup, this.layout, secrets, state.intent));
    // Failover must go on when the disk is full.
    await saveIntent(runtime.dir, state.intent).catch(logFailure);
    if (this.#savedConfig !== topology.config) await saveAdminAccess(dir, topology).catch(logFailure);
    this.#savedConfig = topology.config;
    await this.#deployer.deploy(topology).catch((error: unknown) => {
      logFailure(error);
      throw error;
    });
  });
}
