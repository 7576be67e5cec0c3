import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Webhook } from '../admin/diagnostics/alerts/webhook.ts';
import { Monitor } from '../admin/diagnostics/monitor.ts';
import { Deployer } from '../cluster/deploy/deployer.ts';
import { removeObsoleteFiles } from '../cluster/deploy/obsolete.ts';
import { ShareUsers } from '../cluster/deploy/share.ts';
import { saveAdminAccess, saveIntent } from '../cluster/deploy/stored.ts';
import { Balancer } from '../cluster/haproxy/balancer.ts';
import type { Stage } from '../cluster/render/recipes.ts';
import type { Rendering } from '../cluster/render/render.ts';
import type { Runtime } from '../cluster/runtime/runtime.ts';
import type { SetupLoader } from '../cluster/setup/loader.ts';
import type { Exit } from '../cluster/topology/intent.ts';
import { layoutOf, type Layout, type Site } from '../cluster/topology/layout.ts';
import { topologyOf, type ClusterSecrets, type Topology } from '../cluster/topology/topology.ts';
import type { AddedRule } from '../config/added-rules.ts';
import { GatewayClient } from '../gateway/client.ts';
import { coalesce } from '../lib/coalesce.ts';
import { ExitpoolError, isDiskFull } from '../lib/errors.ts';
import { removeTemporaries } from '../lib/files.ts';
import type { Log } from '../lib/log.ts';
import { vlessDial, type Dial } from '../lib/net/tunnel.ts';
import type { UserEdit } from '../users/edits.ts';
import { saveStoredUsers } from '../users/users-file.ts';
import { Changes, type ProfileReader, type ReloadOutcome } from './changes.ts';
import { runEffect } from './effects.ts';
import { Metering } from './jobs/metering.ts';
import { startPolling } from './jobs/polling.ts';
import { Refresher } from './jobs/refresh.ts';
import { launchInScoutSlot } from './jobs/scout-slot.ts';
import { Scout } from './jobs/scout.ts';
import { Loop } from './loop.ts';
import { observe } from './policy/observe.ts';
import type { Command } from './policy/operator/commands.ts';
import { isLive, type State } from './policy/state.ts';
import { openStore } from './store/open.ts';
import { Persistence } from './store/persistence.ts';

const SYNC_LIMIT_MS = 3000;

export interface SupervisorParts {
  /** DIR. */
  dir: string;
  stage: Stage;
  site: Site;
  secrets: ClusterSecrets;
  state: State;
  runtime: Runtime;
  loader: SetupLoader;
  readProfile: ProfileReader;
  render(topology: Topology): Rendering;
  log: Log;
}

/** A running cluster: the loop, with the senses that feed it and the hands that serve it. */
export class Supervisor {
  readonly layout: Layout;
  readonly gateway: GatewayClient;
  readonly monitor = new Monitor();
  readonly #webhook: Webhook;
  readonly #parts: SupervisorParts;
  readonly #ending = new AbortController();
  readonly #loop: Loop;
  readonly #deployer: Deployer;
  readonly #shareUsers: ShareUsers;
  readonly #scout: Scout;
  readonly #changes: Changes;
  readonly #refresher: Refresher;
  readonly #metering: Metering;
  #persistence?: Persistence;
  #stopPolling?: () => void;
  #topology: Topology;
  #savedConfig?: object;

  constructor(parts: SupervisorParts) {
    const { state, stage, runtime, log } = parts;
    const { signal } = this.#ending;
    setMaxListeners(0, signal);
    this.#parts = parts;
    const layout = (this.layout = layoutOf(parts.site));
    const balancer = new Balancer(layout);
    const gateway = (this.gateway = new GatewayClient(layout.gateway.control, parts.secrets.tunnelId));
    const dialThrough = (exit: Exit): Dial => vlessDial(layout.slot(exit.slot).inbound, parts.secrets.tunnelId);
    const loop = (this.#loop = new Loop({
      state,
      log,
      now: Date.now,
      steady: () => performance.now(),
      commit: this.#commit,
      turned: () => this.#raiseAlerts(),
      run: (effect) =>
        runEffect(effect, {
          layout,
          balancer,
          gateway,
          scout: this.#scout,
          timeline: this.monitor.timeline,
          dialThrough,
          post,
          signal,
          log,
        }),
    }));
    const post: Loop['post'] = loop.post;
    const deployer = (this.#deployer = new Deployer({
      dir: stage.dir,
      runtime,
      balancer,
      gateway,
      render: (topology) => parts.render(topology),
      onReadings: (readings) => post({ type: 'readings', readings }),
      log,
    }));
    const launch =
      parts.site.runtime === 'compose' ? launchInScoutSlot({ stage, layout, runtime, deployer }) : undefined;
    this.#scout = new Scout({ dns: () => state.setup.config.dns, launch, post, signal, log });
    const shareUsers = (this.#shareUsers = new ShareUsers(deployer, runtime));
    const tunnels = (): Dial[] => state.intent.exits.filter(isLive).slice(0, 2).map(dialThrough);
    this.#webhook = new Webhook({ config: () => state.setup.config, tunnels, signal, log });
    this.#metering = new Metering({
      ...parts,
      gateway,
      deliver: (event) => loop.deliver(event),
      save: () => void this.#persistence?.flush(),
    });
    const changes = (this.#changes = new Changes({ ...parts, deployer, shareUsers, loop, tunnels }));
    this.#refresher = new Refresher({ ...parts, changes, signal, tunnels });
    this.#topology = topologyOf(state.setup, parts.site, parts.secrets, state.intent);
  }

  /** To read, never to change. */
  get state(): State {
    return this.#parts.state;
  }

  get topology(): Topology {
    return this.#topology;
  }

  get loader(): Pick<SetupLoader, 'layers'> {
    return this.#parts.loader;
  }

  /** Why the store is out of reach, while it is. */
  get storeTrouble(): string | undefined {
    return this.#persistence?.trouble;
  }

  async start(): Promise<void> {
    const { dir, state, stage, runtime, loader, log } = this.#parts;
    await saveStoredUsers(dir, loader.layers.storedUsers).catch(this.#deployer.complain);
    const persistence = new Persistence({
      store: await openStore(this.#topology, stage.dir, log),
      state,
      monitor: this.monitor,
      // Before the first turn nothing else touches the state, and that turn must already know the bans.
      deliver: async (event) => (this.#stopPolling ? this.#loop.deliver(event) : observe(state, event, Date.now())),
      log,
    });
    this.#persistence = persistence;
    await this.#metering.open();
    await Promise.all([persistence.open(), removeTemporaries(dir)]);
    this.#stopPolling = startPolling({
      state,
      layout: this.layout,
      metering: this.#metering,
      runtime,
      deployer: this.#deployer,
      shareUsers: this.#shareUsers,
      refresher: this.#refresher,
      persistence,
      post: this.#loop.post,
      log,
    });
    this.#loop.post({ type: 'started' });
    await this.#loop.settled().catch((error: unknown) => {
      // On a full disk, what is there already may well do. A gateway that does not answer is asked again.
      if (!isDiskFull(error) && !(error instanceof ExitpoolError && error.code === 'unavailable')) throw error;
    });
    await removeObsoleteFiles(stage.dir).catch(this.#deployer.complain);
  }

  /** Resolves with what was done, once that is stored. */
  async command(command: Command): Promise<string> {
    const outcome = await this.#loop.command(command);
    if (!this.storeTrouble) await this.#persistence?.flush();
    return outcome;
  }

  async reload(): Promise<ReloadOutcome> {
    const outcome = await this.#changes.reload();
    this.#refresher.retryCores();
    await this.readUsage();
    return outcome;
  }

  /** Resolves once the edit is in force and stored. */
  async changeUsers(edit: UserEdit): Promise<void> {
    const isNew = edit.type === 'add' && !this.state.setup.config.users.some(({ name }) => name === edit.name);
    // An earlier user of that name may have left a count behind.
    if (isNew && this.state.ledger.accounts.has(edit.name)) await this.resetUsage(edit.name);
    await this.#changes.changeUsers(edit);
    await this.readUsage();
  }

  /** Has a user's quota start again. */
  async resetUsage(user: string): Promise<void> {
    if (!this.state.ledger.loaded)
      throw new ExitpoolError('unavailable', `Usage cannot be reset now: ${this.storeTrouble}`);
    await this.readUsage();
    await this.#loop.deliver({ type: 'usageReset', user });
    await this.sync();
    await Promise.all([this.readUsage(), this.#persistence?.flush()]);
  }

  /** Brings the users' counts up to date. */
  readUsage(): Promise<void> {
    return this.#metering.poll();
  }

  refresh(): Promise<void> {
    return this.#changes.refresh();
  }

  changeRules(edit: (rules: AddedRule[]) => AddedRule[]): Promise<void> {
    return this.#changes.changeRules(edit);
  }

  /** Resolves once HAProxy has the weights that the state shows, or has had its time. */
  async sync(): Promise<void> {
    await Promise.race([this.#loop.settled().catch(() => {}), sleep(SYNC_LIMIT_MS, undefined, { ref: false })]);
  }

  /** Stops deciding. The processes are the caller's to stop or to leave. */
  async stop(): Promise<void> {
    this.#stopPolling?.();
    await this.readUsage();
    await this.#loop.stop();
    this.#ending.abort();
    await Promise.all([this.#scout.idle(), this.#deployer.stop(), this.#persistence?.close()]);
  }

  #raiseAlerts(): void {
    const { state, log } = this.#parts;
    for (const news of this.monitor.look(state, this.storeTrouble, performance.now(), Date.now())) {
      if (news.status === 'firing') log.warn(`alert: ${news.alert.message}`);
      else log.info(`alert cleared: ${news.alert.message}`);
      this.#webhook.send(news);
    }
  }

  readonly #commit = coalesce(async () => {
    if (this.#ending.signal.aborted) return;
    const { dir, stage, site, secrets, state } = this.#parts;
    const { complain } = this.#deployer;
    const topology = (this.#topology = topologyOf(state.setup, site, secrets, state.intent));
    // Failover must go on when the disk is full.
    await saveIntent(stage.dir, state.intent).catch(complain);
    if (this.#savedConfig !== topology.config) await saveAdminAccess(dir, topology).catch(complain);
    this.#savedConfig = topology.config;
    await this.#deployer.deploy(topology).catch((error: unknown) => {
      complain(error);
      throw error;
    });
  });
}
