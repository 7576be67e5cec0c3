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
import { topologyOf, type Topology } from '../cluster/topology/topology.ts';
import { GatewayClient } from '../gateway/client.ts';
import { coalesce } from '../lib/coalesce.ts';
import { ExitpoolError, isDiskFull } from '../lib/errors.ts';
import { removeTemporaries } from '../lib/files.ts';
import type { Dial } from '../lib/net/tunnel.ts';
import type { UserEdit } from '../users/edits.ts';
import { Changes, type ReloadOutcome } from './changes.ts';
import type { Context, SupervisorParts } from './context.ts';
import { runEffect } from './effects.ts';
import { Metering } from './jobs/metering.ts';
import { startPolling, type Jobs } from './jobs/polling.ts';
import { Refresher } from './jobs/refresh.ts';
import { Scout } from './jobs/scout.ts';
import { SessionMemory } from './jobs/session-memory.ts';
import { SiteMemory } from './jobs/site-memory.ts';
import { startWatchdog } from './jobs/watchdog.ts';
import { Loop } from './loop.ts';
import type { Command } from './policy/overrides/commands.ts';
import { snapshotOf } from './policy/snapshot.ts';
import type { Snapshot } from './policy/state.ts';
import { Persistence } from './store/persistence.ts';
import { tunnelsOf } from './tunnels.ts';

const SYNC_LIMIT_MS = 3000;

/** A running cluster: the loop, the jobs that feed it, and the deployer that carries out what it decides. */
export class Supervisor {
  readonly layout: Layout;
  readonly runtime: Pick<Runtime, 'scoutSlot'>;
  readonly gateway: GatewayClient;
  readonly changes: Changes;
  readonly metering: Metering;
  readonly siteMemory: SiteMemory;
  readonly restart: SupervisorParts['restart'];
  /** Absent on one machine. */
  readonly replicas: SupervisorParts['replicas'];
  /** It is about to stop, and wants no new connections. */
  isDraining = false;
  readonly #context: Context;
  readonly #ending = new AbortController();
  readonly #balancer: Balancer;
  readonly #scout: Scout;
  readonly #jobs: Jobs;
  #stopPolling?: () => void;
  #stopWatchdog?: () => void;
  #topology: Topology;
  #savedConfig?: object;
  #savedPassword?: object;
  #countsJoined?: Promise<void>;

  /** Each part is given only those made before it. `start` closes the circle, by giving the loop its outputs. */
  constructor(parts: SupervisorParts) {
    const { state, runtime, secrets, log } = parts;
    const { dir, layout, processes } = runtime;
    const { signal } = this.#ending;
    setMaxListeners(0, signal);
    this.runtime = runtime;
    this.layout = layout;
    this.restart = parts.restart;
    this.replicas = parts.replicas;
    this.#topology = topologyOf(state.setup, layout, secrets, state.intent);

    const loop = new Loop(state, log);
    const gateway = (this.gateway = new GatewayClient(layout.gateway.control, secrets.tunnelId));
    processes.handsOver('gateway', (order) => gateway.handOver(order));
    const tunnels = (): Dial[] => tunnelsOf({ layout, secrets }, state.intent);
    const context = (this.#context = { ...parts, loop, gateway, tunnels, signal });
    const balancer = (this.#balancer = new Balancer(layout));
    const deployer = new Deployer({
      dir,
      processes,
      balancer,
      gateway,
      render: (topology) => runtime.render(topology),
      onReadings: (readings) => void (readings.length > 0 && loop.post({ type: 'readings', readings })),
      log,
    });
    const sessionMemory = new SessionMemory(context);
    const persistence = new Persistence(context, sessionMemory);
    const shareUsers = new ShareUsers(deployer, processes);
    this.#scout = new Scout(context);
    this.metering = new Metering(context, persistence);
    const siteMemory = (this.siteMemory = new SiteMemory(context));
    this.changes = new Changes(context, shareUsers);
    const refresher = new Refresher(context, this.changes);
    this.#jobs = { deployer, persistence, shareUsers, refresher, siteMemory, sessionMemory, metering: this.metering };
  }

  /** As of the last turn. Ask again to see a later one. */
  get state(): Snapshot {
    return snapshotOf(this.#context.state);
  }

  get topology(): Topology {
    return this.#topology;
  }

  get loader(): Pick<SetupLoader, 'layers'> {
    return this.#context.loader;
  }

  /** Why the store is out of reach, while it is. */
  get storeTrouble(): string | undefined {
    const [refusal] = this.replicas?.link.refusals.values() ?? [];
    return this.replicas?.trouble ?? refusal ?? this.#jobs.persistence.trouble;
  }

  /** A replica that does not yet have the shared users in force. */
  get isJoining(): boolean {
    return this.replicas !== undefined && !this.#countsJoined;
  }

  async start(): Promise<void> {
    const { dir, state, runtime, listener, loop } = this.#context;
    await this.changes.saveLayers().catch(this.#jobs.deployer.logFailure);
    await this.metering.open();
    await Promise.all([this.#jobs.persistence.open(), removeTemporaries(dir)]);
    await this.changes.follower?.followChoices();
    await Promise.all([this.#joinCounts(), this.#jobs.sessionMemory.join()]);
    this.#stopPolling = startPolling(this.#context, this.#jobs);
    this.#stopWatchdog = startWatchdog(this.#context, this.#jobs.deployer);
    loop.start({
      commit: this.#commit,
      run: (effect) => runEffect(effect, this.#context, this.#balancer, this.#scout),
      turned: () => listener.turned(state, this.storeTrouble),
    });
    await loop.settled().catch((error: unknown) => {
      // On a full disk, what is there already may well do. A gateway that does not answer is asked again.
      if (!isDiskFull(error) && !(error instanceof ExitpoolError && error.code === 'unavailable')) throw error;
    });
    if (this.replicas) this.replicas.onLook = () => void this.#followReplicas();
    await removeObsoleteFiles(runtime.dir).catch(this.#jobs.deployer.logFailure);
  }

  /** Resolves with what was done, once that is stored. */
  async command(command: Command): Promise<string> {
    const outcome = await (this.changes.follower ?? this.#context.loop).command(command);
    if (!this.#jobs.persistence.trouble) await this.#jobs.persistence.flush();
    return outcome;
  }

  async reload(): Promise<ReloadOutcome> {
    const outcome = await this.changes.reload();
    this.#jobs.refresher.retryCores();
    await Promise.all([this.metering.poll(), this.siteMemory.sync()]);
    return outcome;
  }

  /** Has the installed gateway take over, natively. If that one does not start, this rejects and the old one serves on. */
  replaceGateway(): Promise<void> {
    return this.#context.runtime.processes.handOver('gateway');
  }

  /** Resolves once the edit is in force and stored. */
  async changeUsers(edit: UserEdit): Promise<void> {
    await this.changes.changeUsers(edit);
    await this.metering.poll();
  }

  /** Has a user's quota start again. */
  async resetUsage(user: string): Promise<void> {
    if (!this.#context.state.ledger.loaded)
      throw new ExitpoolError('unavailable', `Usage cannot be reset now: ${this.storeTrouble}`);
    await this.metering.reset(user);
    await this.sync();
    await Promise.all([this.metering.poll(), this.#jobs.persistence.flush()]);
  }

  /** Resolves once HAProxy has the weights that the state shows, or has had its time. */
  async sync(): Promise<void> {
    // A commit that fails has logged it.
    await Promise.race([this.#context.loop.settled().catch(() => {}), sleep(SYNC_LIMIT_MS, undefined, { ref: false })]);
  }

  /** Stops deciding. The processes are the runtime's to stop or to leave. */
  async stop(): Promise<void> {
    this.#stopPolling?.();
    if (this.replicas) this.replicas.onLook = undefined;
    try {
      await Promise.all([this.metering.close(), this.siteMemory.sync(), this.#jobs.sessionMemory.sync()]);
      await this.#context.loop.stop();
      this.#ending.abort();
      await Promise.all([this.#scout.idle(), this.#jobs.deployer.stop(), this.#jobs.persistence.close()]);
    } finally {
      // Last, since a process that hangs holds up each of those steps.
      this.#stopWatchdog?.();
    }
    await this.replicas?.close();
  }

  readonly #followReplicas = async (): Promise<void> => {
    const { persistence, deployer } = this.#jobs;
    if (this.#savedPassword !== this.#context.secrets.adminPassword) this.#commit().catch(() => {});
    // The store opens once the replica has joined.
    if (!persistence.isOpen && this.replicas?.hasJoined) await persistence.flush();
    await this.changes.follower?.follow();
    await this.#joinCounts().catch(deployer.logFailure);
  };

  /** One machine's usage is brought along by its users, so it waits until they and the store are known. */
  async #joinCounts(): Promise<void> {
    const { loader, state, signal } = this.#context;
    const areKnown = !loader.layers.storedUsers.isBlank && loader.setup === state.setup;
    if (areKnown && this.#jobs.persistence.isOpen && !signal.aborted)
      await (this.#countsJoined ??= this.metering.join());
  }

  readonly #commit = coalesce(async () => {
    if (this.#ending.signal.aborted) return;
    const { dir, runtime, secrets, state } = this.#context;
    const [{ logFailure }, { adminPassword }] = [this.#jobs.deployer, secrets];
    const topology = (this.#topology = topologyOf(state.setup, this.layout, secrets, state.intent));
    // Failover must go on when the disk is full.
    await saveIntent(runtime.dir, state.intent).catch(logFailure);
    if (this.#savedConfig !== topology.config || this.#savedPassword !== adminPassword)
      await saveAdminAccess(dir, topology).catch(logFailure);
    [this.#savedConfig, this.#savedPassword] = [topology.config, adminPassword];
    await this.#jobs.deployer.deploy(topology).catch((error: unknown) => {
      logFailure(error);
      throw error;
    });
  });
}
